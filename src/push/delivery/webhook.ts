import { SECOND } from '../../common/units.js';

/** The headers of Standard Webhooks. A repeat keeps its id, and is signed again with the present time. */
export async function signWebhook(secret: string, id: string, body: Buffer): Promise<Record<string, string>> {
  const { Webhook } = await import('standardwebhooks');
  const now = new Date();
  return {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': `${Math.floor(now.getTime() / SECOND)}`,
    'webhook-signature': new Webhook(secret).sign(id, now, body),
  };
}
