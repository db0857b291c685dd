import { GatewayError } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { parseContentField } from './content-field.js';
import { splitHeaders } from './headers.js';
import { isAscii } from './mailbox-address.js';

const MAX_HEADER_LENGTH = 256 * KiB;
const MAX_LINE_LENGTH = 64 * KiB;
const MAX_DEPTH = 50;
const ENCODING_FIELD = /(?<=^|\n)content-transfer-encoding[ \t]*:[^\n]*\n(?:[ \t][^\n]*\n)*/gi;
const EIGHT_BIT = /[\x80-\xff]/g;

type Recode = (line: string) => string;

const cannotConvert = (why: string) =>
  new GatewayError('not_supported', `The submission server lacks 8BITMIME, and the message ${why}.`);

const escaped = (byte: string): string => `=${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
const unchanged: Recode = (line) => line;

/** RFC 2045 §6.7. Two hyphens never stay together, so that a soft line break cannot make a boundary. */
const quotedPrintable: Recode = (line) => {
  const text = line.replace(/\r?\n$/, '');
  const lines = text.replace(/[^\t -<>-~]|-(?=-)|[ \t]$/g, escaped).match(/.{1,75}(?<!=.?)/g) ?? [];
  return lines.join('=\r\n') + (text === line ? '=\r\n' : '\r\n');
};

// For parts that are encoded already, but hold stray bytes.
const REPAIRS = new Map<string, Recode>([
  ['base64', (line) => line.replace(EIGHT_BIT, '')],
  ['quoted-printable', (line) => line.replace(EIGHT_BIT, escaped)],
]);

/** Follows a message's structure line by line, and re-encodes each part that is not encoded. */
class Converter {
  readonly #multiparts: { delimiter: string; isDigest: boolean }[] = [];
  /** Undefined within a body. */
  #header: string | undefined = '';
  #isMessageHeader = true;
  #recode = unchanged;
  #isLineStart = true;

  /** Takes a line with its end, or a piece of a very long one. */
  convert(line: string): string {
    const isLineStart = this.#isLineStart;
    this.#isLineStart = line.endsWith('\n');
    const boundary = isLineStart && line.startsWith('--') ? this.#atBoundary(line) : undefined;
    if (boundary !== undefined) return boundary;
    if (this.#header === undefined) return this.#recode(line);
    if (isLineStart && /^\r?\n$/.test(line)) return this.#endHeader(this.#header) + line;
    this.#header += line;
    if (this.#header.length > MAX_HEADER_LENGTH) throw cannotConvert('has a header that is too big to convert');
    return '';
  }

  end(): string {
    return this.#header ?? '';
  }

  #atBoundary(line: string): string | undefined {
    const text = line.trimEnd();
    const depth = this.#multiparts.findLastIndex(({ delimiter }) => text === delimiter || text === `${delimiter}--`);
    if (depth < 0) return undefined;
    const [unfinished, isLast] = [this.end(), text !== this.#multiparts[depth]?.delimiter];
    this.#multiparts.length = isLast ? depth : depth + 1;
    this.#header = isLast ? undefined : '';
    this.#isMessageHeader = false;
    this.#recode = unchanged;
    return unfinished + line;
  }

  #endHeader(header: string): string {
    const fields = new Map(splitHeaders(header).reverse());
    const isMessage = this.#isMessageHeader;
    const implied = !isMessage && this.#multiparts.at(-1)?.isDigest ? 'message/rfc822' : 'text/plain';
    const { type, parameters } = parseContentField(fields.get('content-type') ?? implied);
    const encoding = parseContentField(fields.get('content-transfer-encoding') ?? '').type || '7bit';
    const labelled = (label: string) => {
      const version = isMessage && !fields.has('mime-version') ? 'MIME-Version: 1.0\r\n' : '';
      return `${header.replace(ENCODING_FIELD, '')}${version}Content-Transfer-Encoding: ${label}\r\n`;
    };
    this.#header = undefined;
    this.#recode = REPAIRS.get(encoding) ?? unchanged;
    // Any change within a signed part would break its signature (RFC 1847 §2.1).
    if (!['7bit', '8bit', 'binary'].includes(encoding) || type === 'multipart/signed') return header;
    const boundary = parameters.get('boundary');
    if (type === 'message/rfc822') {
      this.#header = '';
      this.#isMessageHeader = true;
    } else if (type.startsWith('multipart/') && boundary && this.#multiparts.length < MAX_DEPTH) {
      this.#multiparts.push({ delimiter: `--${boundary}`, isDigest: type === 'multipart/digest' });
    } else if (!/^(?:multipart\/|message\/(?!global))/.test(type)) {
      this.#recode = quotedPrintable;
      return labelled('quoted-printable');
    }
    return encoding === '7bit' ? header : labelled('7bit');
  }
}

/** Converts a message for a server without 8BITMIME (RFC 6152 §3). Throws where that would change its meaning. */
export async function* toSevenBit(message: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const converter = new Converter();
  function checked(text: string): Buffer {
    if (isAscii(text)) return Buffer.from(text, 'latin1');
    throw cannotConvert('has 8-bit bytes that cannot be encoded, such as in a header or a signed part');
  }
  let rest = '';
  for await (const chunk of message) {
    const lines = (rest + chunk.toString('latin1')).split('\n');
    rest = lines.pop() ?? '';
    let converted = lines.map((line) => converter.convert(`${line}\n`)).join('');
    if (rest.length > MAX_LINE_LENGTH) {
      // The last byte stays, as it may be the CR of a line end.
      converted += converter.convert(rest.slice(0, -1));
      rest = rest.slice(-1);
    }
    yield checked(converted);
  }
  yield checked((rest && converter.convert(rest)) + converter.end());
}
