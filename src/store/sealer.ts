import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes, timingSafeEqual } from 'node:crypto';
import { sha256Text } from '../common/sha256.js';

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const TOKEN = /^[\w-]{43}$/;

/** A cookie or a stream token: 256 random bits. */
export const createToken = (): string => randomBytes(32).toString('base64url');

export const looksLikeToken = (text: string): boolean => TOKEN.test(text);

/** A token's key in the store. It uses no secret, so it survives a rotation. */
export const hashOfToken = (token: string): string => sha256Text(token);

/** Seals text so that opening it takes both the client's token and one of the gateway's secrets. */
export class Sealer {
  readonly #secrets: [string, ...string[]];

  /** The first secret seals, and all of them open. With none, nothing sealed outlives the process. */
  constructor([newest = createToken(), ...older]: readonly string[]) {
    this.#secrets = [newest, ...older];
  }

  seal(text: string | Buffer, token: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, deriveKey(this.#secrets[0], token), nonce);
    return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString('base64url');
  }

  open(sealed: string, token: string): { text: string; needsResealing: boolean } | undefined {
    const opened = this.openBytes(sealed, token);
    return opened && { text: opened.bytes.toString(), needsResealing: opened.needsResealing };
  }

  openBytes(sealed: string, token: string): { bytes: Buffer; needsResealing: boolean } | undefined {
    const bytes = Buffer.from(sealed, 'base64url');
    if (bytes.length < NONCE_BYTES + TAG_BYTES) return undefined;
    for (const [age, secret] of this.#secrets.entries()) {
      const decipher = createDecipheriv(CIPHER, deriveKey(secret, token), bytes.subarray(0, NONCE_BYTES));
      const text = decipher.setAuthTag(bytes.subarray(-TAG_BYTES)).update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
      try {
        decipher.final();
        return { bytes: text, needsResealing: age > 0 };
      } catch {
        // Wrong secret or tampered text. If no secret fits, the caller gets undefined.
      }
    }
    return undefined;
  }

  /** Whether `fingerprint` made this under any of the secrets. */
  recognises(given: string, ...parts: string[]): boolean {
    const isSame = (own: string) =>
      given.length === own.length && timingSafeEqual(Buffer.from(given, 'latin1'), Buffer.from(own));
    return this.#secrets.some((secret) => isSame(fingerprintOf(secret, parts)));
  }

  /** A keyed hash, for guessable text such as a user name that must not be stored itself. */
  fingerprint(...parts: string[]): string {
    return fingerprintOf(this.#secrets[0], parts);
  }

  /** The fingerprint under each secret, the newest first, to find what was stored before a rotation. */
  fingerprints(...parts: string[]): string[] {
    return this.#secrets.map((secret) => fingerprintOf(secret, parts));
  }
}

function fingerprintOf(secret: string, parts: string[]): string {
  return createHmac('sha256', secret).update(JSON.stringify(parts)).digest('base64url');
}

function deriveKey(secret: string, token: string): Buffer {
  return Buffer.from(hkdfSync('sha256', token, secret, 'lemonade-gateway seal 1', 32));
}
