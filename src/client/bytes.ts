export const KiB = 1024;

export const encode = (text: string): Uint8Array => new TextEncoder().encode(text);

/** Decodes bytes as Latin-1: one character per byte. */
export function latin1(bytes: Uint8Array): string {
  let text = '';
  for (let start = 0; start < bytes.length; start += 8 * KiB) {
    text += String.fromCharCode(...bytes.subarray(start, start + 8 * KiB));
  }
  return text;
}

export const base64 = (text: string): string => btoa(latin1(encode(text)));

export function decode(bytes: Uint8Array): string {
  if (typeof TextDecoder !== 'undefined') return new TextDecoder().decode(bytes);
  // React Native has no TextDecoder.
  return latin1(bytes).replace(/[\x80-\xff]+/g, (run) => {
    try {
      return decodeURIComponent(run.replace(/./gs, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
    } catch {
      return '\uFFFD';
    }
  });
}

export function concat(pieces: Uint8Array[]): Uint8Array {
  if (pieces.length === 1) return pieces[0] as Uint8Array;
  const whole = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0));
  let position = 0;
  for (const piece of pieces) {
    whole.set(piece, position);
    position += piece.length;
  }
  return whole;
}

export const toBytes = (data: string | Uint8Array): Uint8Array => (typeof data === 'string' ? encode(data) : data);
