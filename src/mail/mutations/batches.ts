import { withContext } from '../../common/errors.js';
import { batchesOf, copyLimit } from '../../imap/commands/message-limit.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { UidSet } from '../../imap/wire/uid-set.js';

/**
 * Changes any number of messages, as many at a time as fit in one command. `change` gives the UIDs that it changed.
 * If a later batch fails, the error says which were changed before it.
 */
export async function changeInBatches(
  connection: ImapConnection,
  uids: UidSet,
  change: (batch: UidSet) => Promise<number[]>,
): Promise<number[]> {
  const changed: number[][] = [];
  try {
    for (const batch of batchesOf(connection, uids, copyLimit(connection))) changed.push(await change(batch));
    return changed.flat();
  } catch (error) {
    const updated = changed.flat();
    if (updated.length === 0) throw error;
    throw withContext(error, `The change is partial: it reached the ${updated.length} messages in "updated".`, {
      updated,
    });
  }
}
