import { type Address, parseAddresses } from '../../mime/addresses.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { toIsoTime } from '../../mime/dates.js';
import { decodeHeaderText } from '../../mime/header-text.js';
import { splitHeaders } from '../../mime/headers.js';
import { isAscii } from '../../mime/mailbox-address.js';
import type { ByteString, Value } from '../wire/scanner.js';
import { asBytes, asList } from './values.js';

export interface Envelope {
  date: string | null;
  subject: string | null;
  from: Address[];
  to: Address[];
  cc: Address[];
  bcc: Address[];
  replyTo: Address[];
  messageId: string | null;
  inReplyTo: string | null;
}

// What Dovecot and UW IMAP put in place of a part that the header lacks.
const PLACEHOLDER = /^(?:MISSING_(?:MAILBOX|DOMAIN)|\.?MISSING-HOST-NAME\.?|\.SYNTAX-ERROR\.|SYNTAX_ERROR)$/;

const UNEVEN = /[\t\r\n]|^ | (?: |$)/;

function textOf(value: Value | undefined, decode: (bytes: string) => string): string | null {
  return typeof value === 'string' ? decode(value) : null;
}

// Servers unfold headers differently. `trim` is avoided: it would strip the byte A0 of a UTF-8 character.
const collapseWhitespace = (bytes: string): string =>
  UNEVEN.test(bytes) ? bytes.replace(/[ \t\r\n]{2,}|\t/g, ' ').replace(/^ | $/g, '') : bytes;

const readSubject = (bytes: string): string => decodeHeaderText(collapseWhitespace(bytes));

const readIds = (bytes: string): string => decodeUnlabelled(collapseWhitespace(bytes));

const halfOfAddress = (value: Value | undefined): string =>
  typeof value === 'string' && !(value.charCodeAt(0) < 0x61 && PLACEHOLDER.test(value)) ? value : '';

function joinAddress(local: ByteString, domain: ByteString): string {
  const address = local && domain ? `${local}@${domain}` : local + domain;
  // The halves are tested, since a test of the joined string would first have to copy it.
  return isAscii(local) && isAscii(domain) ? address : decodeUnlabelled(address);
}

// address = "(" name SP route SP mailbox SP host ")". A NIL host marks the start or the end of a group.
function readAddresses(value: Value | undefined): Address[] {
  const addresses: Address[] = [];
  let inGroup = false;
  const entries = asList(value);
  for (let index = 0; index < entries.length; index++) {
    const { 0: phrase, 2: mailbox, 3: host } = asList(entries[index]);
    if (typeof host !== 'string') {
      const endsGroup = typeof mailbox !== 'string';
      // Gmail gives an address without a domain the shape of a group start, but no group end follows it.
      const startsGroup: boolean = !endsGroup && !inGroup && hasGroupEnd(entries, index);
      if (endsGroup || startsGroup) {
        inGroup = startsGroup;
        continue;
      }
    }
    const name = textOf(phrase, decodeHeaderText) || null;
    const address = joinAddress(halfOfAddress(mailbox), halfOfAddress(host));
    if (name || address) addresses.push({ name, address });
  }
  return addresses;
}

function hasGroupEnd(entries: Value[], start: number): boolean {
  for (let index = start + 1; index < entries.length; index++) {
    const [, , mailbox, host] = asList(entries[index]);
    if (typeof host !== 'string') return typeof mailbox !== 'string';
  }
  return false;
}

function isSame(a: Value | undefined, b: Value | undefined): boolean {
  if (!Array.isArray(a) || !Array.isArray(b)) return a === b;
  for (let index = 0; index < a.length; index++) if (!isSame(a[index], b[index])) return false;
  return a.length === b.length;
}

// RFC 9051 section 7.5.2:
// envelope = "(" date subject from sender reply-to to cc bcc in-reply-to message-id ")"
export function readEnvelope(value: Value | undefined): Envelope {
  const { 0: date, 1: subject, 2: from, 4: replyTo, 5: to, 6: cc, 7: bcc, 8: inReplyTo, 9: messageId } = asList(value);
  const authors = readAddresses(from);
  return {
    date: toIsoTime(asBytes(date) ?? ''),
    subject: textOf(subject, readSubject),
    from: authors,
    to: readAddresses(to),
    cc: readAddresses(cc),
    bcc: readAddresses(bcc),
    // Without a Reply-To, a server repeats From.
    replyTo: isSame(replyTo, from) ? authors : readAddresses(replyTo),
    messageId: textOf(messageId, readIds),
    inReplyTo: textOf(inReplyTo, readIds),
  };
}

const isNotList = (value: Value | undefined): boolean => !Array.isArray(value);

/** Only a local part may hold quotes, and only in pairs. A route begins with `@`. */
function isWellFormedAddress(value: Value): boolean {
  if (!Array.isArray(value) || value.length !== 4 || !value.every(isNotList)) return false;
  const { 1: route, 2: mailbox, 3: host } = value as (ByteString | null)[];
  if ((route && route[0] !== '@' && !PLACEHOLDER.test(route)) || host?.includes('"')) return false;
  return !mailbox?.includes('"') || mailbox.split('"').length % 2 === 1;
}

/** An unescaped quote ends its string early, which shifts the fields after it. */
export function isWellFormedEnvelope(value: Value | undefined): boolean {
  if (!Array.isArray(value) || value.length !== 10) return false;
  return value.every((field, index) =>
    index < 2 || index > 7
      ? isNotList(field)
      : field === null || (Array.isArray(field) && field.every(isWellFormedAddress)),
  );
}

export const ENVELOPE_FIELDS = 'DATE SUBJECT FROM REPLY-TO TO CC BCC IN-REPLY-TO MESSAGE-ID';

/** What ENVELOPE should have said of this header. */
export function envelopeOfHeader(block: ByteString): Envelope {
  const fields = splitHeaders(block);
  const all = (wanted: string) => fields.filter(([name]) => name === wanted).map(([, bytes]) => bytes);
  const first = (name: string) => all(name)[0]?.replace(/\r?\n/g, '');
  const addresses = (name: string) => all(name).flatMap(parseAddresses);
  const [from, replyTo] = [addresses('from'), addresses('reply-to')];
  return {
    date: toIsoTime(first('date') ?? ''),
    subject: textOf(first('subject'), readSubject),
    from,
    to: addresses('to'),
    cc: addresses('cc'),
    bcc: addresses('bcc'),
    replyTo: replyTo.length > 0 ? replyTo : from,
    messageId: textOf(first('message-id'), readIds),
    inReplyTo: textOf(first('in-reply-to'), readIds),
  };
}
