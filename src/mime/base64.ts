const NOT_BASE64 = /[^A-Za-z0-9+/=]+/g;
// V8 allocates fresh pages for each string that is much longer than this.
const CHUNK_BYTES = 96 * 1024;
const LF = 0x0a;
const EMPTY: Buffer = Buffer.alloc(0);
// Appended to detect complete input: the decoded length is 1 mod 3 only if whole groups of four precede it.
const SENTINEL = Buffer.from('AA');

/**
 * A streaming base64 decoder (RFC 2045 section 6.8). It skips characters outside the alphabet, and restarts after
 * padding, where Node's decoder would stop and lose the rest.
 */
export class Base64Decoder {
  #undecoded = EMPTY;

  write(chunk: Buffer): Buffer {
    if (chunk.length <= CHUNK_BYTES) return this.#decode(chunk);
    const pieces: Buffer[] = [];
    for (let start = 0; start < chunk.length; start += CHUNK_BYTES)
      pieces.push(this.#decode(chunk.subarray(start, start + CHUNK_BYTES)));
    return Buffer.concat(pieces);
  }

  #decode(chunk: Buffer): Buffer {
    const lines = chunk.subarray(0, chunk.lastIndexOf(LF) + 1);
    const quick = lines.length > 0 ? decodeWholeGroups(Buffer.concat([this.#undecoded, lines, SENTINEL])) : undefined;
    if (!quick) return this.#decodeCarefully(Buffer.concat([this.#undecoded, chunk]));
    this.#undecoded = chunk.subarray(lines.length);
    return quick;
  }

  end(): Buffer {
    return this.#decodeCarefully(Buffer.concat([this.#undecoded, Buffer.from('=')]));
  }

  #decodeCarefully(bytes: Buffer): Buffer {
    const runs = bytes.toString('latin1').replace(NOT_BASE64, '').split(/=+/);
    const unfinished = runs.pop() ?? '';
    const whole = unfinished.length - (unfinished.length % 4);
    this.#undecoded = Buffer.from(unfinished.slice(whole), 'latin1');
    return Buffer.concat([...runs, unfinished.slice(0, whole)].map((run) => Buffer.from(run, 'base64')));
  }
}

/** The fast path for well-formed input, with no per-byte JavaScript. Undefined if it does not apply. */
function decodeWholeGroups(withSentinel: Buffer): Buffer | undefined {
  // Node would read `-` and `_` as base64url.
  if (['=', '-', '_'].some((character) => withSentinel.includes(character))) return undefined;
  const decoded = Buffer.from(withSentinel.toString('latin1'), 'base64');
  return decoded.length % 3 === 1 ? decoded.subarray(0, -1) : undefined;
}
