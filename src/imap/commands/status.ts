import { hasCode } from '../../common/errors.js';
import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import type { FetchedItems } from '../responses/fetch.js';
import { type MailboxCounts, readStatus } from '../responses/mailboxes.js';
import { asCount, asSize, type Size, toSize } from '../responses/values.js';
import { type Argument, syntax } from '../wire/encoder.js';
import type { ByteString } from '../wire/scanner.js';
import { UidSet } from '../wire/uid-set.js';
import { onDataAbout } from './listener.js';
import { attemptWhole } from './message-limit.js';
import { fetchByUid } from './messages.js';
import { mailboxRefusal } from './refused-mailbox.js';
import { searchUids } from './search.js';
import { hasCondstore, select } from './select.js';

/** What an expunge would free. */
export interface Deleted {
  count: number;
  /** In bytes. */
  size: Size;
}

export function countItems(connection: ImapConnection): Argument {
  return syntax(`(MESSAGES UNSEEN UIDNEXT UIDVALIDITY${hasCondstore(connection) ? ' HIGHESTMODSEQ' : ''})`);
}

async function ask(connection: ImapConnection, wireName: ByteString, items: Argument) {
  let answer: ReturnType<typeof readStatus> | undefined;
  const listener = onDataAbout(connection, wireName, 'STATUS', (response) => {
    answer = readStatus(response, connection.speaksUtf8);
  });
  const completion = await attemptWhole(connection, [syntax('STATUS'), mailboxArgument(wireName), items], listener);
  return { completion, answer };
}

async function countByOpening(connection: ImapConnection, wireName: ByteString): Promise<MailboxCounts> {
  const { total } = await select(connection, wireName, 'read');
  const unseen = (await searchUids(connection, { keys: [syntax('UNSEEN')] })).length;
  return { total, unseen, uidNext: null, uidValidity: null, highestModseq: null };
}

/** STATUS (RFC 9051 section 6.3.11). IMAP2bis lacks it, so there the mailbox is opened and no other command may run. */
export async function status(connection: ImapConnection, wireName: ByteString): Promise<MailboxCounts | undefined> {
  if (connection.isImap2bis) return countByOpening(connection, wireName);
  return connection.extensions.withFallback(() => askCounts(connection, wireName));
}

async function askCounts(connection: ImapConnection, wireName: ByteString): Promise<MailboxCounts | undefined> {
  const { completion, answer } = await ask(connection, wireName, countItems(connection));
  if (completion.status !== 'OK') throw await mailboxRefusal(connection, wireName, completion);
  return answer?.counts;
}

/** Checks that a mailbox exists, and returns its UIDVALIDITY. Null if the user may append to it but not read it. */
export async function uidValidityOfTarget(connection: ImapConnection, wireName: ByteString): Promise<number | null> {
  try {
    return (await status(connection, wireName))?.uidValidity ?? null;
  } catch (error) {
    if (hasCode(error, 'not_allowed')) return null;
    throw error;
  }
}

/**
 * Counts `\Deleted` messages by STATUS, trying the item name of RFC 9208 and then that of its draft. Null if neither
 * works.
 */
export async function statusOfDeleted(connection: ImapConnection, wireName: ByteString): Promise<number | null> {
  for (const item of connection.offers('QUOTA=RES-MESSAGE', 'IMAP4REV2') ? ['DELETED', 'DELETED-MESSAGES'] : []) {
    const { completion, answer } = await ask(connection, wireName, [syntax(item)]);
    if (completion.status !== 'BAD') return asCount(answer?.items.get(item));
  }
  return null;
}

/** Opens the mailbox read-only and adds up the sizes. DELETED-STORAGE is not used: RFC 9208 leaves its unit unclear. */
export async function measureDeleted(connection: ImapConnection, wireName: ByteString): Promise<Deleted> {
  const { total } = await select(connection, wireName, 'read');
  const uids = total === 0 ? [] : await searchUids(connection, { keys: [syntax('DELETED')] });
  let size = 0n;
  const add = (_uid: number, items: FetchedItems) => {
    size += BigInt(asSize(items.get('RFC822.SIZE')) ?? 0);
    return items.has('RFC822.SIZE');
  };
  for (const [uid, items] of await fetchByUid(connection, UidSet.of(uids), '(UID RFC822.SIZE)', add)) add(uid, items);
  return { count: uids.length, size: toSize(size) };
}
