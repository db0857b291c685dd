import { hasCode, invalidRequest } from '../../common/errors.js';
import { parseAddresses } from '../../mime/addresses.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { decodeHeaderText } from '../../mime/header-text.js';
import { addressesFrom, type GivenAddress } from '../../mime/mailbox-address.js';
import { mimeFuncs } from '../../mime/packages.js';

export const ADDRESS_HEADERS = { from: 'From', to: 'To', cc: 'Cc', bcc: 'Bcc', replyTo: 'Reply-To' } as const;
export type AddressField = keyof typeof ADDRESS_HEADERS;
export const ADDRESS_FIELDS = Object.keys(ADDRESS_HEADERS) as AddressField[];

export type GivenAddresses = GivenAddress | GivenAddress[];

const MAX_UNFINISHED_LENGTH = 128_000;

function isFinished(given: GivenAddresses, field: AddressField): boolean {
  try {
    return addressesFrom(given, field).length <= 1 || field !== 'from';
  } catch (error) {
    if (hasCode(error, 'invalid_request')) return false;
    throw error;
  }
}

function asText(given: GivenAddress): string {
  if (typeof given === 'string') return given;
  const { name, address } = given;
  if (!name) return address;
  return `${/^[\p{L}\p{N} '-]+$/u.test(name) ? name : `"${name.replace(/["\\]/g, '\\$&')}"`} <${address}>`;
}

/** A draft is saved while its user types. A field that is no list of addresses yet gets a header line, as typed. */
export function unfinishedLine(given: GivenAddresses, field: AddressField): string | undefined {
  if (isFinished(given, field)) return undefined;
  const text = [given].flat().map(asText).join(', ').trim();
  if (/\p{Cc}/u.test(text.replaceAll('\t', '')))
    throw invalidRequest(`${field} holds a line break or control character.`);
  if (text.length > MAX_UNFINISHED_LENGTH)
    throw invalidRequest(`${field} may have up to ${MAX_UNFINISHED_LENGTH} characters.`);
  // Encoded as a whole, so that no part of it can pass for a valid list that lacks a recipient.
  const { encodeWord, foldLines } = mimeFuncs();
  const value = /^[ -~]{0,900}$/.test(text) ? text : encodeWord(text, 'B', 52);
  return `${foldLines(`${ADDRESS_HEADERS[field]}: ${value}`, 76)}\r\n`;
}

export function addressFormOf(given: GivenAddresses): string {
  if (!Array.isArray(given)) return typeof given;
  return given.every((each) => typeof each === 'string') ? 'strings' : 'objects';
}

/** The addresses in a field's header lines, in the form in which they were written. */
export function addressesAsWritten(lines: string[], field: AddressField, form: unknown): GivenAddresses {
  const bytes = lines
    .map((line) => line.replace(/\r?\n/g, '').replace(/^[ \t]+/, ''))
    .filter(Boolean)
    .join(', ');
  if (!isFinished(decodeUnlabelled(bytes), field)) return decodeHeaderText(bytes);
  const all = parseAddresses(bytes).map(({ name, address }) => (name ? { name, address } : { address }));
  if (form === 'string') return all.map(asText).join(', ');
  if (form === 'strings') return all.map(asText);
  return form === 'object' && all[0] && all.length === 1 ? all[0] : all;
}
