import { invalidRequest } from '../common/errors.js';
import { byteOrderMarkLength, mayBecomeByteOrderMark } from '../mime/line-ends.js';

// Dot-stuffing (RFC 5321 section 4.5.2). Servers disagree on a dot after a bare CR or LF, or beside a NUL. So each
// message is decoded and re-encoded: the server sees only CRLF, stuffed dots, and the gateway's own final dot.

const CRLF = '\r\n';
const STRICT_END = /\r\n\.\r\n/;
const BARE_LF_END = /\r?\n\.\r?\n/;
const MAY_BEGIN_END = /(?:\r\n|\r|\n)(?:\.\r?)?$|\r?\n\.\r?\n$/;
// After a bare line end, some clients double a dot and some do not.
const STRICT_STUFFING = /(\r\n)\.(?=[^\r\n])|([\r\n])\.(?=\.)/g;
const BARE_LF_STUFFING = /(\n)\.(?=[^\r\n])|(\r)\.(?=\.)/g;

/** Finds the end of the message after DATA, and removes dot-stuffing. */
export class DataDecoder {
  /** The bytes after the final dot. Undefined until that has been seen. */
  rest: Buffer | undefined;
  // Starts with the CRLF of the DATA command, so that a dot on the first line is recognised.
  #held = CRLF;
  #unwanted = CRLF.length;
  /** The first bytes, until it is known whether they are a byte-order mark. */
  #head: Buffer | undefined = Buffer.alloc(0);

  /**
   * `allowsBareLf` also accepts LF "." LF as the end, for a client whose DATA line ended in a bare LF. If it is
   * undefined, because DATA had no line end, the message's first line decides.
   */
  constructor(private allowsBareLf: boolean | undefined) {}

  /** Call when the input has ended normally. A dot on the last line then ends the message, with any line ending. */
  end(): Buffer {
    if (!this.#held.includes('.')) return Buffer.alloc(0);
    this.rest = Buffer.alloc(0);
    return Buffer.from(CRLF.slice(this.#unwanted));
  }

  write(chunk: Buffer): Buffer {
    if (!this.#head) return this.#decode(chunk);
    const head = Buffer.concat([this.#head, chunk]);
    this.#head = mayBecomeByteOrderMark(head) ? head : undefined;
    return this.#head ? Buffer.alloc(0) : this.#decode(head.subarray(byteOrderMarkLength(head)));
  }

  #decode(chunk: Buffer): Buffer {
    const text = this.#held + chunk.toString('latin1');
    const firstEnd = this.allowsBareLf === undefined ? text.indexOf('\n', this.#unwanted) : -1;
    if (firstEnd >= 0) this.allowsBareLf = text[firstEnd - 1] !== '\r';
    const end = (this.allowsBareLf ? BARE_LF_END : STRICT_END).exec(text);
    const held = end ? '' : (MAY_BEGIN_END.exec(text.slice(-5))?.[0] ?? '');
    this.#held = held;
    if (end) this.rest = chunk.subarray(chunk.length - (text.length - end.index - end[0].length));
    const stuffed = end ? text.slice(0, end.index) + CRLF : text.slice(0, text.length - held.length);
    const content = stuffed.replace(this.allowsBareLf ? BARE_LF_STUFFING : STRICT_STUFFING, '$1$2');
    const skipped = Math.min(this.#unwanted, content.length);
    this.#unwanted -= skipped;
    return Buffer.from(content.slice(skipped), 'latin1');
  }
}

type Message = AsyncIterable<Buffer> | Iterable<Buffer>;

export const DATA_END = '.\r\n';

/** Normalises line ends and applies dot-stuffing. The caller adds `DATA_END` if the whole message was read. */
export async function* encodeData(message: Message): AsyncGenerator<Buffer> {
  let last = '\n';
  for await (const chunk of message) {
    if (chunk.includes(0)) throw invalidRequest('A message that is sent by DATA cannot hold a NUL.');
    const text = chunk.toString('latin1', last === '\r' && chunk[0] === 0x0a ? 1 : 0);
    const start = text[0] === '.' && /[\r\n]/.test(last) ? '.' : '';
    if (chunk.length > 0) last = chunk.toString('latin1', chunk.length - 1);
    yield Buffer.from(start + text.replace(/\r(?!\n)|(?<!\r)\n/g, CRLF).replaceAll('\n.', '\n..'), 'latin1');
  }
  if (!/[\r\n]/.test(last)) yield Buffer.from(CRLF);
}

/** The same with the final dot, which is never reached if `message` throws. */
export async function* encodeWholeData(message: Message): AsyncGenerator<Buffer> {
  yield* encodeData(message);
  yield Buffer.from(DATA_END);
}
