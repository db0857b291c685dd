// winmail.dat, as [MS-OXTNEF] describes it.
import { decodeCharset } from './charset.js';

export interface TnefFile {
  name?: string;
  type?: string;
  contentId?: string;
  bytes: Buffer;
}

export interface Tnef {
  files: TnefFile[];
  text?: string;
  html?: string;
  /** It also holds what is not read here: a body in RTF alone, or an embedded Outlook item or OLE object. */
  hasMore: boolean;
}

type Properties = Map<number, { type: number; bytes: Buffer }>;

const SIGNATURE = 0x223e9f78;
const ATTRIBUTE = {
  body: 0x800c,
  data: 0x800f,
  title: 0x8010,
  startOfFile: 0x9002,
  messageProperties: 0x9003,
  fileProperties: 0x9005,
  codePage: 0x9007,
};
const PROPERTY = {
  text: 0x1000,
  rtf: 0x1009,
  html: 0x1013,
  data: 0x3701,
  longName: 0x3707,
  type: 0x370e,
  contentId: 0x3712,
  htmlCodePage: 0x3fde,
};
const [OBJECT, STRING, UNICODE, BINARY, MULTIPLE] = [0x0d, 0x1e, 0x1f, 0x102, 0x1000];
const FIRST_NAMED_PROPERTY = 0x8000;
const GUID_BYTES = 16;
// Every other type of fixed size takes 4 bytes, with its padding.
const SIZES: Record<number, number> = { 5: 8, 6: 8, 7: 8, 20: 8, 64: 8, 72: GUID_BYTES };
const MAX_READS = 200_000;
const CHARSETS: Record<number, string> = {
  20127: 'us-ascii',
  20866: 'koi8-r',
  50220: 'iso-2022-jp',
  51932: 'euc-jp',
  51949: 'euc-kr',
  54936: 'gb18030',
  65001: 'utf-8',
};

/** Throws a RangeError at the end of the bytes, or of the budget. */
class Reader {
  #position = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly budget: { reads: number },
  ) {}

  get left(): number {
    return this.bytes.length - this.#position;
  }

  take(length: number): Buffer {
    if (length > this.left || --this.budget.reads < 0) throw new RangeError('the data is cut, or has too many values');
    this.#position += length;
    return this.bytes.subarray(this.#position - length, this.#position);
  }

  number(length: number): number {
    return this.take(length).readUIntLE(0, length);
  }

  /** A length, that many bytes, and padding to a multiple of four. */
  counted(): Buffer {
    const bytes = this.take(this.number(4));
    this.take(Math.min(this.left, -bytes.length & 3));
    return bytes;
  }
}

function readProperties(reader: Reader, properties: Properties): void {
  for (let left = reader.number(4); left > 0; left--) {
    const [flagged, id] = [reader.number(2), reader.number(2)];
    if (id >= FIRST_NAMED_PROPERTY) {
      reader.take(GUID_BYTES);
      if (reader.number(4) === 0) reader.take(4);
      else reader.counted();
    }
    const type = flagged & ~MULTIPLE;
    const isCounted = [OBJECT, STRING, UNICODE, BINARY].includes(type);
    for (let values = isCounted || flagged & MULTIPLE ? reader.number(4) : 1; values > 0; values--)
      properties.set(id, { type, bytes: isCounted ? reader.counted() : reader.take(SIZES[type] ?? 4) });
  }
}

const charsetOf = (codePage: number): string =>
  CHARSETS[codePage] ?? (codePage > 28590 && codePage < 28606 ? `iso-8859-${codePage - 28590}` : `cp${codePage}`);

function read(bytes: Buffer, maxFiles: number): Tnef | undefined {
  const budget = { reads: MAX_READS };
  const reader = new Reader(bytes, budget);
  if (reader.number(4) !== SIGNATURE) return undefined;
  reader.take(2);
  const [message, files]: [Properties, Properties[]] = [new Map(), []];
  let codePage = 1252;
  // A line end may follow the last attribute.
  while (reader.left > 2) {
    const id = reader.take(5).readUInt16LE(1);
    const [value, file] = [reader.take(reader.number(4)), files.at(-1)];
    reader.take(2);
    if (id === ATTRIBUTE.codePage) codePage = value.readUInt32LE();
    else if (id === ATTRIBUTE.body) message.set(PROPERTY.text, { type: STRING, bytes: value });
    else if (id === ATTRIBUTE.messageProperties) readProperties(new Reader(value, budget), message);
    else if (id === ATTRIBUTE.startOfFile) files.push(new Map());
    else if (id === ATTRIBUTE.data) file?.set(PROPERTY.data, { type: BINARY, bytes: value });
    else if (id === ATTRIBUTE.fileProperties && file) readProperties(new Reader(value, budget), file);
    else if (id === ATTRIBUTE.title && !file?.has(PROPERTY.longName))
      file?.set(PROPERTY.longName, { type: STRING, bytes: value });
    if (files.length > maxFiles) return undefined;
  }
  function textIn(properties: Properties, id: number, page = codePage): string | undefined {
    const found = properties.get(id);
    if (!found) return undefined;
    const text = found.type === UNICODE ? found.bytes.toString('utf16le') : decodeCharset(found.bytes, charsetOf(page));
    return text.split('\0', 1)[0] || undefined;
  }
  const readable = files.flatMap((file) => {
    const data = file.get(PROPERTY.data);
    const [name, type, contentId] = [PROPERTY.longName, PROPERTY.type, PROPERTY.contentId].map((id) =>
      textIn(file, id),
    );
    return data?.type === BINARY ? [{ name, type, contentId, bytes: data.bytes }] : [];
  });
  const html = textIn(message, PROPERTY.html, message.get(PROPERTY.htmlCodePage)?.bytes.readUInt32LE());
  const hasMore = readable.length < files.length || (message.has(PROPERTY.rtf) && !html);
  return { files: readable, text: textIn(message, PROPERTY.text), html, hasMore };
}

/** Undefined if it is damaged, or has more than `maxFiles` files. */
export function readTnef(bytes: Buffer, maxFiles: number): Tnef | undefined {
  try {
    return read(bytes, maxFiles);
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
