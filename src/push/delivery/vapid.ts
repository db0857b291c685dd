import { createECDH, hkdfSync, randomBytes } from 'node:crypto';
import { HOUR } from '../../common/units.js';

const CURVE_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
// A token is valid for 12 hours. Using it again lets a push service cache its check (RFC 8292 §5).
const TOKEN_REUSE = 2 * HOUR;
const MAX_TOKENS = 256;

/** Eight spare bytes make the bias of the remainder negligible. */
function derivePrivateKey(secret: string | Buffer): string {
  const seed = Buffer.from(hkdfSync('sha256', secret, '', 'lemonade-gateway vapid 1', 40));
  const scalar = (BigInt(`0x${seed.toString('hex')}`) % (CURVE_ORDER - 1n)) + 1n;
  return Buffer.from(scalar.toString(16).padStart(64, '0'), 'hex').toString('base64url');
}

function publicKeyOf(privateKey: string): string {
  const pair = createECDH('prime256v1');
  pair.setPrivateKey(privateKey, 'base64url');
  return pair.getPublicKey('base64url');
}

/** The gateway's identity towards push services (RFC 8292). It comes from `--secret`, so all nodes have the same. */
export class Vapid {
  /** One for each secret, in their order. */
  readonly privateKeys: string[];
  readonly publicKey: string;
  readonly #tokens = new Map<string, { header: string; madeAt: number }>();

  constructor(
    secrets: readonly string[],
    private readonly contact: string,
  ) {
    const newest = derivePrivateKey(secrets[0] ?? randomBytes(32));
    this.privateKeys = [newest, ...secrets.slice(1).map(derivePrivateKey)];
    this.publicKey = publicKeyOf(newest);
  }

  /** The Authorization header for the push service at `origin`. */
  async authorization(origin: string, privateKey: string): Promise<string> {
    const name = `${origin} ${privateKey}`;
    const kept = this.#tokens.get(name);
    if (kept && Math.abs(Date.now() - kept.madeAt) < TOKEN_REUSE) return kept.header;
    const { getVapidHeaders } = await import('web-push');
    const header = getVapidHeaders(
      origin,
      this.contact,
      publicKeyOf(privateKey),
      privateKey,
      'aes128gcm',
    ).Authorization;
    const [oldest = ''] = this.#tokens.keys();
    if (this.#tokens.size >= MAX_TOKENS) this.#tokens.delete(oldest);
    this.#tokens.set(name, { header, madeAt: Date.now() });
    return header;
  }
}
