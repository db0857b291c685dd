import { GatewayError } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { Framer, LineTooLongError } from '../imap/wire/framer.js';
import { decodeUnlabelled } from '../mime/charset.js';
import { MAX_QUOTE_LENGTH } from '../upstream/refusals.js';

export interface Reply {
  code: number;
  /** The text of each line, as bytes. */
  lines: string[];
}

const LINE = /^([2-5]\d\d)(?:([ -])([^\r\n]*))?\r?\n$/;
const MAX_LINE_LENGTH = 32 * KiB;
const MAX_LINES = 200;

export const smtpProtocolError = (what: string) =>
  new GatewayError('upstream_protocol_error', `The mail server broke the SMTP protocol: ${what}.`);

export const isSuccess = ({ code }: Reply): boolean => code < 300;
export const isTemporary = ({ code }: Reply): boolean => code >= 400 && code < 500;
export const textOf = ({ lines }: Reply): string => decodeUnlabelled(lines.join(' ').slice(0, MAX_QUOTE_LENGTH));

export function encodeReply({ code, lines }: Reply): Buffer {
  const encoded = lines.map((line, index) => `${code}${index < lines.length - 1 ? '-' : ' '}${line}\r\n`);
  return Buffer.from(encoded.join(''), 'latin1');
}

/** A reply of the gateway's own. Whatever `text` holds, it stays one line. */
export const ownReply = (code: number, text: string): Buffer =>
  encodeReply({ code, lines: [text.replace(/[^ -~]/g, '?')] });

/** Joins a server's lines into replies, wherever its chunks end. */
export class ReplyReader {
  readonly #framer = new Framer('lines', MAX_LINE_LENGTH);
  #lines: string[] = [];

  *read(chunk: Buffer): Generator<Reply> {
    this.#framer.push(chunk);
    for (let line = this.#nextLine(); line; line = this.#nextLine()) {
      const [, code, separator, text = ''] = LINE.exec(line) ?? [];
      if (!code) throw smtpProtocolError('a line is no reply');
      if (this.#lines.push(text) > MAX_LINES) throw smtpProtocolError('a reply does not end');
      if (separator !== '-') yield { code: Number(code), lines: this.#lines.splice(0) };
    }
  }

  #nextLine(): string | undefined {
    try {
      return this.#framer.next()?.bytes.toString('latin1');
    } catch (error) {
      throw error instanceof LineTooLongError ? smtpProtocolError('a line is too long') : error;
    }
  }
}
