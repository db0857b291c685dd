import { decodeHeaderText } from '../../mime/header-text.js';
import { splitHeaders } from '../../mime/headers.js';
import { SET_BY_FIELDS } from '../send/compose.js';
import {
  ADDRESS_FIELDS,
  ADDRESS_HEADERS,
  type AddressField,
  addressesAsWritten,
  type GivenAddresses,
} from './addresses.js';
import { NOTE_HEADER, type Note, parseNote } from './note.js';

export interface HeaderFields extends Partial<Record<AddressField, GivenAddresses>> {
  subject?: string;
  headers?: Record<string, string>;
}

// What mail programs and servers note in a draft for themselves. It names folders and accounts, so it is never sent.
const PRIVATE =
  /^(?:fcc|status|received|return-path|delivered-to|x-(?:lemonade-draft|draft-.*|unsent|identity-key|account-key|uid|status|keywords|uniform-type-identifier|universally-unique-identifier|(?:mozilla|apple|kmail|evolution|mutt)-.*))$/;
const SET_WHEN_SENT = ['date', 'message-id'];
export const THREAD_HEADERS = ['In-Reply-To', 'References'];
// The limits of `headers` in a request.
const [MAX_HEADERS, MAX_NAME_LENGTH, MAX_VALUE_LENGTH] = [100, 76, 10_000];

const decoded = (bytes: string): string => decodeHeaderText(bytes.replace(/^[ \t\r\n]+/, ''));

/** The header of a stored draft. */
export class DraftHeader {
  readonly note: Note | undefined;
  readonly #lines: { name: string; bytes: string; line: string }[];

  constructor(block: string) {
    this.#lines = block
      .split(/\r?\n(?![ \t])/)
      .flatMap((line) => splitHeaders(line).map(([name, bytes]) => ({ name, bytes, line })));
    this.note = parseNote(this.#values(NOTE_HEADER)[0] ?? '');
  }

  text(name: string): string | undefined {
    return this.#values(name).map(decoded)[0];
  }

  fields(): HeaderFields {
    const { link, forms = {} } = this.note ?? {};
    const fields: HeaderFields = {};
    for (const field of ADDRESS_FIELDS) {
      const lines = this.#values(ADDRESS_HEADERS[field]);
      // A reply would fill in a field that the user has emptied, if it were left out.
      if (lines.length > 0 || forms[field]) fields[field] = addressesAsWritten(lines, field, forms[field]);
    }
    const implied = link ? THREAD_HEADERS.map((name) => name.toLowerCase()) : [];
    const others = this.#kept()
      .filter(({ name }) => !SET_BY_FIELDS.test(name) && !implied.includes(name) && name.length <= MAX_NAME_LENGTH)
      .map(({ name, bytes, line }) => [line.slice(0, name.length), decoded(bytes)] as const)
      .filter(([, value]) => value.length <= MAX_VALUE_LENGTH)
      .slice(0, MAX_HEADERS);
    const subject = this.text('subject') ?? (forms.subject ? '' : undefined);
    return { ...fields, subject, headers: others.length > 0 ? Object.fromEntries(others) : undefined };
  }

  /** With its Bcc and its blank line. `user` is the sender of a draft that names none. */
  forSending(user: string): string {
    const kept = this.#kept().filter(({ name, bytes }) => name !== 'from' || bytes.trim() !== '');
    const needsFrom = !kept.some(({ name }) => name === 'from') && /^\S+@\S+$/.test(user);
    const from = needsFrom ? [`From: ${Buffer.from(user).toString('latin1')}`] : [];
    return [...from, ...kept.map(({ line }) => line), '', ''].join('\r\n');
  }

  #values(wanted: string): string[] {
    return this.#lines.flatMap(({ name, bytes }) => (name === wanted.toLowerCase() ? [bytes] : []));
  }

  #kept() {
    const isRenewed = (name: string) => SET_WHEN_SENT.includes(name) && !this.note?.forms[name];
    return this.#lines.filter(({ name }) => !PRIVATE.test(name) && !isRenewed(name));
  }
}
