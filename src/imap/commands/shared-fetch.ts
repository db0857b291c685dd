import { groupBy } from '../../common/lists.js';
import type { ImapConnection } from '../connection.js';
import { FetchedItems } from '../responses/fetch.js';
import { UidSet } from '../wire/uid-set.js';
import { fetchByUid } from './messages.js';

/** `items` are names such as `BODY.PEEK[1] BODY.PEEK[2]`. The result is empty for a message that the server left out. */
export type SharedFetch = (uid: number, items: string) => Promise<FetchedItems>;

interface Asked {
  uid: number;
  items: string;
  resolve(fetched: FetchedItems): void;
  reject(error: unknown): void;
}

/**
 * Lets code that reads one message run for many at once. What is asked for in one turn of the event loop takes one
 * round trip: messages that need the same items share a FETCH, and the commands are pipelined (RFC 9051 §5.5).
 */
export function sharedFetchOn(connection: ImapConnection): SharedFetch {
  let waiting: Asked[] = [];
  let previous = Promise.resolve();

  async function run(items: string, group: Asked[]): Promise<void> {
    try {
      const fetched = new Map(await fetchByUid(connection, UidSet.of(group.map(({ uid }) => uid)), `(UID ${items})`));
      for (const { uid, resolve } of group) resolve(fetched.get(uid) ?? new FetchedItems(0));
    } catch (error) {
      for (const { reject } of group) reject(error);
    }
  }

  function send(): void {
    for (const [items, group] of groupBy(waiting, (asked) => asked.items)) {
      // IMAP2bis needs several commands to leave a message unseen, and those must not interleave.
      if (connection.isImap2bis) previous = previous.then(() => run(items, group));
      else void run(items, group);
    }
    waiting = [];
  }

  return (uid, items) =>
    new Promise((resolve, reject) => {
      if (waiting.push({ uid, items, resolve, reject }) === 1) setImmediate(send);
    });
}
