import { Transform, type TransformCallback } from 'node:stream';
import { Base64Decoder } from './base64.js';
import { QuotedPrintableDecoder } from './quoted-printable.js';
import { isUuencoding, UuDecoder } from './uuencode.js';

interface Decoder {
  write(chunk: Buffer): Buffer;
  end(): Buffer;
}

const DECODERS = new Map<string, new () => Decoder>([
  ['base64', Base64Decoder],
  ['quoted-printable', QuotedPrintableDecoder],
]);

const IDENTITY: Decoder = { write: (chunk) => chunk, end: () => Buffer.alloc(0) };

function decoderFor(encoding: string): Decoder {
  const Kind = isUuencoding(encoding) ? UuDecoder : DECODERS.get(encoding);
  return Kind ? new Kind() : IDENTITY;
}

/** False for 7bit, 8bit, binary and any encoding that is unknown: those are taken as they are. */
export const isEncoded = (encoding: string): boolean => DECODERS.has(encoding) || isUuencoding(encoding);

/** With `isCut`, the bytes are only the start of a part, and an unfinished escape at their end is dropped. */
export function decodeTransfer(bytes: Buffer, encoding: string, isCut = false): Buffer {
  const decoder = decoderFor(encoding);
  const decoded = decoder.write(bytes);
  return isCut ? decoded : Buffer.concat([decoded, decoder.end()]);
}

export function transferDecoding(encoding: string): Transform {
  const decoder = decoderFor(encoding);
  function pass(decode: () => Buffer, done: TransformCallback): void {
    let decoded: Buffer;
    try {
      decoded = decode();
    } catch (error) {
      done(error as Error);
      return;
    }
    done(null, decoded);
  }
  return new Transform({
    transform: (chunk: Buffer, _encoding, done) => pass(() => decoder.write(chunk), done),
    flush: (done) => pass(() => decoder.end(), done),
  });
}

/** Estimates the decoded size. For base64 in 76-character lines, it is at most two bytes too high. */
export function estimateDecodedSize(encodedSize: number, encoding: string): number {
  if (isUuencoding(encoding)) return Math.floor((encodedSize * 45) / 63);
  if (encoding !== 'base64') return encodedSize;
  return Math.floor((encodedSize - 2 * Math.floor(encodedSize / 78)) / 4) * 3;
}
