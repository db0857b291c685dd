import { GatewayError, invalidRequest } from '../../common/errors.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { Annotations } from '../../imap/responses/mailboxes.js';

// RFC 5464: levels of printable ASCII, without * or %.
const ENTRY = /^\/(?:private|shared)(?:\/[ -$&-)+-.0-~]+)+$/;
const MAX_ENTRY_LENGTH = 255;
// They must fit in one command.
const MAX_ENTRIES = 25;

export function checkHasMetadata(connection: ImapConnection): void {
  if (!connection.offers('METADATA'))
    throw new GatewayError('not_supported', 'Annotations need METADATA, which the mail server lacks.');
}

/** Names as a user typed them: in any letter case, and with or without the first slash. */
export function parseEntries(names: string[]): string[] {
  if (names.length === 0 || names.length > MAX_ENTRIES) {
    throw invalidRequest(`Name from 1 to ${MAX_ENTRIES} annotations, such as /private/comment.`);
  }
  return names.map((name) => {
    const entry = name.trim().toLowerCase().replace(/^\/?/, '/');
    if (entry.length <= MAX_ENTRY_LENGTH && ENTRY.test(entry)) return entry;
    const rule = 'It must begin with /private/ or /shared/, and be ASCII without * or %.';
    throw invalidRequest(`${JSON.stringify(name.slice(0, 60))} is not a valid annotation name. ${rule}`);
  });
}

export const pickEntries = (annotations: Annotations | undefined, entries: string[]): Annotations =>
  Object.fromEntries(entries.map((entry) => [entry, annotations?.[entry] ?? null]));
