import { invalidRequest } from '../../common/errors.js';
import { toCrlf } from '../../mime/line-ends.js';
import type { XmlElement } from '../../xml/read.js';

// What both directions of the translation agree on. docs/soap.md has the rules.

const RESERVED = new Set(['A', 'C', 'L', 'P', 'T', 'U', 'NIL', 'RESP', 'SECTION', 'SEQUENCE']);

/** Whether an atom can be an element of its own name. */
export const isElementName = (atom: string): boolean => /^(?!XML)[A-Z][A-Z\d.-]*$/.test(atom) && !RESERVED.has(atom);

/** In the list after one of these, an element stands for a flag, whose backslash it lacks. */
export const TAKES_FLAGS = /^(?:[+-]?FLAGS(?:\.SILENT)?|PERMANENTFLAGS|USE|APPEND|REPLACE)$/;

/** In any namespace and letter case, since the binding names no namespace. */
export const nameOf = ({ name }: XmlElement): string => name.toUpperCase();

/** Exact, but for the indentation of a value that stands on a line of its own. */
export function textOf({ text }: XmlElement): string {
  return text.includes('\n') && !text.trim().includes('\n') ? text.trim() : text;
}

/** The bytes of a `T`. XML drops the CR of a line end, so it is put back. */
export function bytesOf({ attributes, children, text }: XmlElement): Buffer {
  if (children.length > 0) throw invalidRequest('A T holds no elements. Escape its markup, or put that in CDATA.');
  const encoding = attributes.get('encoding')?.toLowerCase();
  if (encoding === undefined) return toCrlf(text);
  const digits = text.replace(/[ \t\r\n]+/g, '');
  const bytes = Buffer.from(digits, 'base64');
  if (encoding === 'base64' && bytes.toString('base64') === digits) return bytes;
  throw invalidRequest('A T holds text, or with encoding="base64" padded base64.');
}

/** Laid out on lines of its own, a message would begin with an empty line, which turns its headers into its body. */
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

/** What a method becomes in the tunnel. */
export interface Call {
  bytes: Buffer;
  isData?: boolean;
  followUp?: Buffer;
}

export const continuation = (method: XmlElement): Call => ({
  bytes: Buffer.from(`${oneLine(method)}\r\n`),
  isData: true,
});

/** Turns a server's bytes, cut anywhere, into the content of `RESP`. */
export interface ResponseWriter {
  write(bytes: Buffer): string;
  end(): string;
  /** Once it has ended: the refusal, if the command met one. */
  readonly refusal: { isSenderFault: boolean; text: string } | undefined;
}
