import { decodeUnlabelled } from './charset.js';
import { splitHeaders } from './headers.js';

export interface RecipientStatus {
  address: string;
  action: string | null;
  status: string | null;
  diagnostic: string | null;
}

const RECIPIENT_FIELD = /^(?:(?:final|original)-recipient|action|status|diagnostic-code)$/;

/** Drops the `rfc822;` or `smtp;` that precedes a value. */
const withoutType = (value = ''): string => value.replace(/^[\w-]+ ?; ?/, '');

/** RFC 6533 section 3 writes a character of an address as `\x{E9}` where only ASCII may stand. */
const unescaped = (address: string): string =>
  address.replace(/\\x\{((?:10|[\dA-F])?[\dA-F]{2,4})\}/gi, (_, hex) => String.fromCodePoint(Number.parseInt(hex, 16)));

/** A blank line ends a recipient's fields. Some servers omit it, so a repeated field does too. */
function groupsIn(block: string): Map<string, string>[] {
  const groups: Map<string, string>[] = [];
  for (const [name, bytes] of splitHeaders(block)) {
    if (!RECIPIENT_FIELD.test(name)) continue;
    if (groups.at(-1)?.has(name) ?? true) groups.push(new Map());
    groups.at(-1)?.set(name, decodeUnlabelled(bytes).replace(/\s+/g, ' ').trim());
  }
  return groups;
}

/** The recipients in a `message/delivery-status` part (RFC 3464 section 2.3), given its bytes, one to a character. */
export function parseDeliveryStatus(content: string): RecipientStatus[] {
  return content
    .split(/\r?\n\r?\n/)
    .flatMap(groupsIn)
    .flatMap((fields) => {
      const given = withoutType(fields.get('final-recipient')) || withoutType(fields.get('original-recipient'));
      const address = unescaped(given.replace(/^<|>$/g, ''));
      const action = /^[a-z]+/i.exec(fields.get('action') ?? '')?.[0].toLowerCase() ?? null;
      const status = /^\d\.\d{1,3}\.\d{1,3}/.exec(fields.get('status') ?? '')?.[0] ?? null;
      const diagnostic = withoutType(fields.get('diagnostic-code')) || null;
      return address ? [{ address, action, status, diagnostic }] : [];
    });
}
