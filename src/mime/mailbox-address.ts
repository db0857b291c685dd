import { domainToASCII } from 'node:url';
import { invalidRequest } from '../common/errors.js';
import { type Address, parseAddresses } from './addresses.js';

export type GivenAddress = string | { name?: string | null; address: string };

// RFC 5321 section 4.1.2, extended by RFC 6531. Angle brackets are rejected even in quotes, because some servers end
// the path there.
const LOCAL_PART = /^(?:[^\s\p{C}"(),:;<>@[\\\]]+|"(?:[^\p{C}"\\<>]|\\["\\])+")$/u;
const DOMAIN = /^[\w-]+(?:\.[\w-]+)*$/;
const ADDRESS_LITERAL = /^\[(?:[\d.]+|IPv6:[\da-f:.]+)\]$/i;
// A quoted string, a comment, an address literal or an encoded word: no separator counts inside one.
const OPAQUE =
  /"(?:\\.|[^"\\]){0,500}"|\((?:\\.|[^()\\]|\([^()]{0,500}\)){0,500}\)|\[[^\][,]{0,60}\]|=\?[^?\s]+\?[bq]\?[^?]*\?=/gi;
const MAX_ADDRESS_LENGTH = 254;
const MAX_FIELD_LENGTH = 128_000;

export const isAscii = (text: string): boolean => /^[\0-\x7f]*$/.test(text);

const notAnAddress = (given: string, field: string, advice = '') =>
  invalidRequest(`${JSON.stringify(given.slice(0, 100))} in ${field} is not a mail address.${advice}`);

/** Returns the address for an SMTP envelope, with its domain in ASCII. Throws if the text is not an address. */
function envelopeAddress(given: string, field: string): string {
  const text = given.trim().replace(/^mailto:/i, '');
  const at = text.lastIndexOf('@');
  if (at < 0 || text.length > MAX_ADDRESS_LENGTH) throw notAnAddress(given, field);
  const [local, typed] = [text.slice(0, at), text.slice(at + 1).replace(/\.$/, '')];
  const domain = ADDRESS_LITERAL.test(typed) || isAscii(typed) ? typed : domainToASCII(typed);
  const address = `${local}@${domain}`;
  const isValid = LOCAL_PART.test(local) && (DOMAIN.test(domain) || ADDRESS_LITERAL.test(domain));
  if (isValid && Buffer.byteLength(address) <= MAX_ADDRESS_LENGTH) return address;
  throw notAnAddress(given, field);
}

/** Rejects a malformed list. The parser is lenient, and in outgoing mail its guess could drop or alter a recipient. */
function checkList(list: string, field: string): void {
  // Masking keeps the length, so that an error can quote the original text.
  const masked = list.replace(OPAQUE, (text) => (text.startsWith('(') ? ' ' : 'x').repeat(text.length));
  for (const { 0: entry, index } of masked.matchAll(/[^,;]+/g)) {
    const rest = entry.replace(/^[^@<>:]*:/, '').trim();
    const [, name, address = rest] = /^([^<>]*)<([^<>]*)>$/.exec(rest) ?? [];
    const typed = list.slice(index, index + entry.length).trim();
    if (rest !== '' && !rest.includes('@')) {
      throw notAnAddress(typed, field, /[,;]/.test(masked) ? ' Put a name that holds a comma in quotes.' : '');
    }
    const hasTwo = name?.includes('@') && name.replaceAll("'", '').trim().toLowerCase() !== address.toLowerCase();
    if (hasTwo || /[\s<>:]/.test(address.trim().replace(/^mailto:/i, ''))) {
      throw notAnAddress(typed, field, ' Separate addresses with commas, as in a@example.com, Bo <b@example.com>.');
    }
  }
}

/** Parses and validates addresses. A string may hold several, as a header does. */
export function addressesFrom(given: GivenAddress | GivenAddress[] | undefined, field: string): Address[] {
  const all = [given ?? []].flat();
  const lengthOf = (each: GivenAddress) => (typeof each === 'string' ? each : each.address + (each.name ?? '')).length;
  if (all.reduce((sum, each) => sum + lengthOf(each) + 1, 0) > MAX_FIELD_LENGTH) {
    throw invalidRequest(`${field} may have up to ${MAX_FIELD_LENGTH} characters.`);
  }
  const parsed = all.flatMap((each): Address[] => {
    if (typeof each !== 'string') return [{ name: each.name ?? null, address: each.address }];
    const list = each.trim().replace(/\p{Zs}/gu, ' ');
    // Text after a line break could be read as another header, and so add recipients.
    if (/[\r\n]/.test(list)) throw invalidRequest(`${field} holds a line break. Separate addresses with commas.`);
    checkList(list, field);
    return parseAddresses(Buffer.from(list).toString('latin1'));
  });
  return parsed.map(({ name, address }) => ({ name, address: envelopeAddress(address || (name ?? ''), field) }));
}

export function canBeSentTo({ address }: Address): boolean {
  try {
    return Boolean(envelopeAddress(address, ''));
  } catch {
    return false;
  }
}
