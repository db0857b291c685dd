import { GatewayError, invalidRequest } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import {
  byteOrderMarkLength,
  declaresBinaryPart,
  hasBareLineFeeds,
  hasOnlyCarriageReturns,
  withCrlf,
  withLineFeeds,
} from '../../mime/line-ends.js';
import { MboxSplitter, startsLikeMbox } from '../../mime/mbox/splitter.js';

export interface Upload {
  /** It must throw, not end, if the upload is cut short. */
  source: AsyncIterable<Buffer>;
  size: number | undefined;
  /** The client sends nothing until the source is read, so it is worth finding a refusal first. */
  isWithheld?: boolean;
}

export const HEAD_BYTES = 64 * KiB;

// The line that begins a message in an mbox file, or the blank lines that a script leaves above the first header.
const BEFORE_HEADER = /^From (?![ \t]*:).*\r?\n|^[\r\n]+(?=[\w-]+: )/;

/** Splits off the start of an upload. If the upload ends within that start, its size becomes known. */
async function peek({ source, size }: Upload): Promise<{ head: Buffer; rest: AsyncIterable<Buffer>; size?: number }> {
  const chunks = source[Symbol.asyncIterator]();
  const rest = { [Symbol.asyncIterator]: () => chunks };
  const held: Buffer[] = [];
  for (let length = 0; length < HEAD_BYTES; ) {
    const { value, done } = await chunks.next();
    if (done) return { head: Buffer.concat(held), rest, size: length };
    held.push(value);
    length += value.length;
  }
  return { head: Buffer.concat(held), rest, size };
}

async function* joined(head: Buffer, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield head;
  yield* rest;
}

/** Passes on the rest of a file that begins with a From line, and throws if a second message begins in it. */
function refusingMbox(head: Buffer, rest: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const splitter = new MboxSplitter();
  let count = 0;
  function check(chunk?: Buffer): void {
    count += splitter.push(chunk?.toString('latin1') ?? '', !chunk).filter((each) => typeof each !== 'string').length;
    if (count < 2) return;
    const advice = 'To import it, POST it to /mail/{mailbox}/ as application/mbox.';
    throw new GatewayError(
      'unsupported_media_type',
      `The body is an mbox of several messages, not one message. ${advice}`,
    );
  }
  async function* checked(): AsyncGenerator<Buffer> {
    for await (const chunk of rest) {
      check(chunk);
      yield chunk;
    }
    check();
  }
  check(head);
  return checked();
}

/** Converts a saved file to wire format: strips a byte-order mark or mbox From line, and makes line ends CRLF. */
export async function asWireMessage(upload: Upload): Promise<Upload & { isBinary?: boolean }> {
  const { head, rest, size } = await peek(upload);
  if (head.subarray(0, 4).includes(0)) {
    throw new GatewayError('unsupported_media_type', 'The message is in UTF-16, or is not text. Save it as UTF-8.');
  }
  let skipped = byteOrderMarkLength(head);
  skipped += BEFORE_HEADER.exec(head.toString('latin1', skipped))?.[0].length ?? 0;
  if (size === skipped) throw invalidRequest('The message is empty.');
  const start = head.subarray(skipped);
  const source = joined(start, startsLikeMbox(head.toString('latin1')) ? refusingMbox(head, rest) : rest);
  const isFromMac = hasOnlyCarriageReturns(start);
  if (!isFromMac && !hasBareLineFeeds(start)) {
    const isBinary = start.includes(0) && declaresBinaryPart(start);
    return { source, size: size === undefined ? undefined : size - skipped, isBinary };
  }
  const converted = await peek({ source: withCrlf(isFromMac ? withLineFeeds(source) : source), size: undefined });
  return { source: joined(converted.head, converted.rest), size: converted.size };
}
