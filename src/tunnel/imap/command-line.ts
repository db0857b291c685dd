import { invalidRequest } from '../../common/errors.js';
import { CRLF, contentLength, type LineFrame } from '../../imap/wire/framer.js';
import { Refusal } from '../refusal.js';

export interface CommandStart {
  tag: string;
  /** In upper case. */
  name: string;
  /** The line with no leading whitespace, and one space between the tag and the name. */
  line: LineFrame;
}

// A server answers an invalid tag with an untagged BAD, so the command would never complete. This is therefore stricter
// than RFC 9051, which allows any length, and the `]` that Dovecot refuses.
const TAG = /^[!#$&',-[^-z|}~]{1,64}$/;
// The gateway's own refusal can carry any tag of RFC 9051 section 9, which ends the client's wait.
const LEGAL_TAG = /^[!#$&',-[\]-z|}~]+$/;
const NAME = /^[A-Z][\w.-]*$/;
const BYTE_ORDER_MARK = '\xef\xbb\xbf';
const START = new RegExp(`^(?:${BYTE_ORDER_MARK})?[ \\t]*([^ \\t]*)[ \\t]*([^ \\t]*)`);
const MAX_PREFIX_LENGTH = 1024;
const [NUL, CR, CLOSE_BRACE] = [0x00, 0x0d, 0x7d];

/** A line's text, without a byte-order mark or the spaces around it. */
export function trimmedText(line: LineFrame): string {
  const text = line.bytes.toString('latin1');
  return (text.startsWith(BYTE_ORDER_MARK) ? text.slice(BYTE_ORDER_MARK.length) : text).trim();
}

/** The tag to answer a line with, which is `*` if it has none that is valid. */
export function tagOf(line: Buffer): string {
  const [, tag = '', name] = startOf(line);
  return name && LEGAL_TAG.test(tag) ? tag : '*';
}

function startOf(bytes: Buffer): RegExpExecArray {
  return START.exec(bytes.toString('latin1', 0, Math.min(MAX_PREFIX_LENGTH, contentLength(bytes)))) as RegExpExecArray;
}

/** Parses `tag SP name` strictly, so that the gateway and the server cannot read one line as different commands. */
export function readCommandStart(line: LineFrame): CommandStart {
  const [start, tag = '', word = ''] = startOf(line.bytes);
  const name = word.toUpperCase();
  if (!TAG.test(tag) || !NAME.test(name) || start.length === MAX_PREFIX_LENGTH) {
    throw new Refusal('A command is a tag, a space and a name, as in: a1 NOOP');
  }
  const tidyStart = `${tag} ${word}`;
  if (start === tidyStart) return { tag, name, line };
  const bytes = Buffer.concat([Buffer.from(tidyStart, 'latin1'), line.bytes.subarray(start.length)]);
  const literal = line.literal && { ...line.literal, offset: line.literal.offset + bytes.length - line.bytes.length };
  return { tag, name, line: { ...line, bytes, literal } };
}

// Wider than the grammar, since Dovecot takes `{}` for `{0}`.
function endsLikeLiteralHeader(bytes: Buffer, end: number): boolean {
  return bytes[end - 1] === CLOSE_BRACE && /\{\d*\+?\}$/.test(bytes.toString('latin1', 0, end));
}

function holdsCrOrNul(bytes: Buffer, end: number): boolean {
  for (let index = 0; index < end; index++) if (bytes[index] === CR || bytes[index] === NUL) return true;
  return false;
}

/** A line as the server gets it: ending in CRLF, and with any literal as a synchronizing one. */
export function lineForServer({ bytes, literal }: LineFrame): Buffer {
  let end = literal ? literal.offset : contentLength(bytes);
  while (!literal && (bytes[end - 1] === 0x20 || bytes[end - 1] === 0x09)) end--;
  // The server would read a literal where the gateway reads commands.
  if (!literal && endsLikeLiteralHeader(bytes, end)) {
    throw Refusal.for(invalidRequest('A literal begins with {size} or {size+}, and no space may follow that.'), true);
  }
  if (holdsCrOrNul(bytes, end)) {
    throw new Refusal('Outside a literal, a command may hold neither NUL nor a CR without LF.');
  }
  if (!literal && end === bytes.length - CRLF.length && bytes[end] === CR) return bytes;
  const ending = literal ? Buffer.from(`${literal.binary ? '~' : ''}{${literal.size}}\r\n`) : CRLF;
  return Buffer.concat([bytes.subarray(0, end), ending]);
}
