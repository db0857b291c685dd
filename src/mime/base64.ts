import { atob } from 'node:buffer';
import { slicesOf } from '../common/streams.js';
import { KiB } from '../common/units.js';

const NOT_BASE64 = /[^A-Za-z0-9+/=]+/g;
// V8 allocates fresh pages for each string that is much longer than this.
const SLICE_BYTES = 96 * KiB;

/**
 * The fast path, with no per-byte JavaScript. Undefined unless the text is whole groups of four, without padding. Unlike
 * `Buffer.from`, `atob` refuses every character that is neither white space nor in the alphabet.
 */
function decodeWholeGroups(text: string): string | undefined {
  try {
    const decoded = atob(text);
    return decoded.length % 3 === 0 ? decoded : undefined;
  } catch {
    return undefined;
  }
}

/**
 * A streaming base64 decoder (RFC 2045 section 6.8). It skips characters outside the alphabet, and restarts after
 * padding, where Node's decoder would stop and lose the rest.
 */
export class Base64Decoder {
  #undecoded = '';

  write(chunk: Buffer): Buffer {
    const output = Buffer.allocUnsafe(Math.ceil(((this.#undecoded.length + chunk.length) * 3) / 4));
    let length = 0;
    for (const slice of slicesOf(chunk, SLICE_BYTES))
      length += output.write(this.#decode(slice.toString('latin1')), length, 'latin1');
    return output.subarray(0, length);
  }

  end(): Buffer {
    return Buffer.from(this.#decodeCarefully('='), 'latin1');
  }

  /** Returns bytes, one to a character. */
  #decode(text: string): string {
    const lines = text.slice(0, text.lastIndexOf('\n') + 1);
    const decoded = lines === '' ? undefined : decodeWholeGroups(this.#undecoded + lines);
    if (decoded === undefined) return this.#decodeCarefully(text);
    this.#undecoded = text.slice(lines.length);
    return decoded;
  }

  #decodeCarefully(text: string): string {
    const runs = (this.#undecoded + text).replace(NOT_BASE64, '').split(/=+/);
    const unfinished = runs.pop() ?? '';
    const whole = unfinished.length - (unfinished.length % 4);
    this.#undecoded = unfinished.slice(whole);
    return [...runs, unfinished.slice(0, whole)].map((run) => Buffer.from(run, 'base64').toString('latin1')).join('');
  }
}
