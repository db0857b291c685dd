declare module 'web-push' {
  export function generateRequestDetails(
    subscription: { endpoint: string; keys: { p256dh: string; auth: string } },
    payload: Buffer,
    options: { TTL: number; contentEncoding: 'aes128gcm'; vapidDetails: null },
  ): { headers: Record<string, string | number>; body: Buffer };

  export function getVapidHeaders(
    audience: string,
    subject: string,
    publicKey: string,
    privateKey: string,
    contentEncoding: 'aes128gcm',
  ): { Authorization: string };
}
