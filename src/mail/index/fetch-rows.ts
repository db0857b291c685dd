import { inChunks } from '../../common/lists.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import type { ImapConnection } from '../../imap/connection.js';
import { type FetchedItems, receivedAtOf } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { type OpenMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import type { FetchRows, Row } from './rows.js';

/** How to reduce each message to a few numbers. */
export interface RowReader {
  /** To FETCH, besides the UID. */
  items: string[];
  /** Undefined if the response lacks one of the items. */
  factsIn(fetched: FetchedItems): number[] | undefined;
}

const BATCH_SIZE = 2000;

/** The time of receipt in milliseconds, or NaN if it cannot be read. */
export const RECEIVED_AT: RowReader = {
  items: ['INTERNALDATE'],
  factsIn: (fetched) => (fetched.has('INTERNALDATE') ? [receivedAtOf(fetched)?.getTime() ?? Number.NaN] : undefined),
};

/**
 * One FETCH. `incomplete` has the UIDs for which the server gave too little. No row is passed on earlier, since in a
 * pipeline only the command's end shows that the responses came from the right mailbox.
 */
export async function fetchRows(connection: ImapConnection, uids: number[], { items, factsIn }: RowReader) {
  const rows = new Map<number, Row>();
  function take(uid: number, fetched: FetchedItems): boolean {
    const facts = factsIn(fetched);
    if (facts) rows.set(uid, [uid, ...facts]);
    return facts !== undefined;
  }
  const rest = await fetchByUid(connection, UidSet.of(uids), `(UID ${items.join(' ')})`, take);
  // The rest may also have an unsolicited FETCH for a message that is complete.
  const incomplete = rest.flatMap(([uid, fetched]) => (rows.has(uid) || take(uid, fetched) ? [] : uid));
  return { rows: [...rows.values()], incomplete };
}

/**
 * Fetches for `rowsOf`. Unless the mailbox is open already, each batch takes its own connection. An incomplete message
 * gets a row without facts, which is not indexed.
 */
export function rowFetcher(
  mailbox: PinnedRef | OpenMailbox,
  readerFor: (mailbox: OpenMailbox) => RowReader | Promise<RowReader>,
): FetchRows {
  return async (missing, add) => {
    for (const batch of inChunks(missing, BATCH_SIZE)) {
      const read = async (open: OpenMailbox) => fetchRows(open.connection, batch, await readerFor(open));
      const { rows, incomplete } = await ('connection' in mailbox ? read(mailbox) : readMailbox(mailbox, read));
      for (const row of rows) add(row);
      for (const uid of incomplete) add([uid], false);
    }
  };
}
