import { sha256Text } from '../../common/sha256.js';

/** The layout of base64 with equal-length lines, in which the stored offset of any decoded byte can be calculated. */
export interface Base64Layout {
  decodedSize: number;
  /** The length of a line as it is stored, with its line end. */
  stride: number;
  decodedPerLine: number;
}

const MAX_LAYOUTS = 1000;

/**
 * The layouts that were found last, by whatever identifies their part. A media player asks for many ranges of one part,
 * and a server that stores lines without CR reads through the whole part to give its last ones.
 */
export class KnownLayouts {
  readonly #byKey = new Map<string, Base64Layout>();

  get(identity: string): Base64Layout | undefined {
    return this.#byKey.get(sha256Text(identity));
  }

  set(identity: string, layout: Base64Layout): void {
    this.#byKey.set(sha256Text(identity), layout);
    const [oldest = ''] = this.#byKey.keys();
    if (this.#byKey.size > MAX_LAYOUTS) this.#byKey.delete(oldest);
  }
}
