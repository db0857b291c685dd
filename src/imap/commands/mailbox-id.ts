import type { ImapConnection } from '../connection.js';
import { refusal } from '../failures.js';
import { readStatus } from '../responses/mailboxes.js';
import { syntax } from '../wire/encoder.js';
import { onDataAbout } from './listener.js';

/**
 * Text that is the same in every login to one account, and differs between accounts as far as the server can show it.
 * It is INBOX's UIDVALIDITY with its MAILBOXID (RFC 8474 §4), or with Dovecot's X-GUID, which no capability announces.
 */
export async function inboxIdOf(connection: ImapConnection): Promise<string | undefined> {
  let id: string | undefined;
  const listener = onDataAbout(connection, 'INBOX', 'STATUS', (response) => {
    const { items } = readStatus(response);
    id = ['UIDVALIDITY', 'MAILBOXID', 'X-GUID'].map((name) => items.get(name) ?? '').join();
  });
  const ask = (items: string) => connection.attempt([syntax(`STATUS INBOX (${items})`)], listener);
  const { status } = await ask(connection.offers('OBJECTID') ? 'UIDVALIDITY MAILBOXID' : 'UIDVALIDITY X-GUID');
  if (status === 'BAD') await ask('UIDVALIDITY');
  return id;
}

/**
 * Whether FETCH takes X-GUID (see `QUIRKS.unannouncedGuids`). STATUS is asked, since no message can make that fail.
 * Undefined if the answer proves nothing.
 */
export async function probeGuids(connection: ImapConnection): Promise<boolean | undefined> {
  let hasGuid = false;
  const listener = onDataAbout(connection, 'INBOX', 'STATUS', (response) => {
    hasGuid ||= Boolean(readStatus(response).items.get('X-GUID'));
  });
  const completion = await connection.attempt([syntax('STATUS INBOX (X-GUID)')], listener);
  if (completion.status === 'OK') return hasGuid;
  const error = refusal(completion);
  if (error.code === 'upstream_busy') throw error;
  return completion.status === 'BAD' ? false : undefined;
}
