import { invalidRequest } from '../../common/errors.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { toCrlf } from '../../mime/line-ends.js';
import type { XmlElement } from '../../xml/read.js';
import { escapeXml } from '../../xml/write.js';

// Shared by the request and response translations (binding draft, section 2.3). docs/soap.md has the full rules.

const RESERVED = new Set(['A', 'C', 'L', 'P', 'T', 'U', 'NIL', 'RESP', 'SECTION', 'SEQUENCE']);

/** Whether an atom can be written as an element with that name. */
export const isElementName = (atom: string): boolean => /^(?!XML)[A-Z][A-Z\d.-]*$/.test(atom) && !RESERVED.has(atom);

/** In the list after one of these keywords, an element is a system flag without its backslash. */
export const TAKES_FLAGS = /^(?:[+-]?FLAGS(?:\.SILENT)?|PERMANENTFLAGS|USE|APPEND|REPLACE)$/;

/** The element's name in upper case. Its namespace is ignored, since the binding draft defines none. */
export const nameOf = ({ name }: XmlElement): string => name.toUpperCase();

/** The element's text, unchanged, except that a single indented line is trimmed. */
export function textOf({ text }: XmlElement): string {
  return text.includes('\n') && !text.trim().includes('\n') ? text.trim() : text;
}

/** The bytes of a `T`. XML drops the CR of a line end, so it is put back. */
export function bytesOf({ attributes, children, text }: XmlElement): Buffer {
  if (children.length > 0)
    throw invalidRequest('A T element cannot contain elements. Escape its markup, or put that in CDATA.');
  const encoding = attributes.get('encoding')?.toLowerCase();
  if (encoding === undefined) return toCrlf(text);
  const digits = text.replace(/[ \t\r\n]+/g, '');
  const bytes = Buffer.from(digits, 'base64');
  if (encoding === 'base64' && bytes.toString('base64') === digits) return bytes;
  throw invalidRequest('A T element must contain text, or padded base64 with encoding="base64".');
}

/** Rejects a pretty-printed message: its leading blank line would turn its headers into its body. */
export function checkMessage(given: XmlElement): void {
  if (nameOf(given) === 'T' && !given.attributes.has('encoding') && /^\s/.test(given.text)) {
    throw invalidRequest("A message's first header must follow <T> at once, with no line end or indentation.");
  }
}

export function oneLine(given: XmlElement): string {
  const text = textOf(given);
  if (/[\r\n]/.test(text) || given.children.length > 0) throw invalidRequest(`${given.name} takes one line of text.`);
  return text;
}

/** The server's free text, in whatever charset, as the content of an element. */
export const asXmlText = (bytes: string): string => escapeXml(decodeUnlabelled(bytes));

/** The tunnel input for one SOAP method. */
export interface Call {
  bytes: Buffer;
  isData?: boolean;
  followUp?: Buffer;
}

export const continuation = (method: XmlElement): Call => ({
  bytes: Buffer.from(`${oneLine(method)}\r\n`),
  isData: true,
});

/** Translates the server's bytes, in chunks of any size, into the content of `RESP`. */
export interface ResponseWriter {
  write(bytes: Buffer): string;
  end(): string;
  /** Valid after `end`: the server's refusal of the command, if any. */
  readonly refusal: { isSenderFault: boolean; text: string } | undefined;
}
