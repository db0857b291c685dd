import { isUidOnly } from '../../imap/commands/positions.js';
import { allUids, positionIn } from '../index/uids.js';
import type { OpenMailbox } from '../open-mailbox.js';
import type { ListedMessage } from './summaries.js';

const UIDFETCH_START = /^\* \d+ UIDFETCH \((?:UID \d+)? ?/i;

/**
 * Under UIDONLY (RFC 9586) a server gives no sequence numbers. The returned function turns a message's UIDFETCH responses
 * into FETCH responses with its position in the mailbox. Undefined on other connections.
 */
export async function numbererFor(
  mailbox: OpenMailbox,
): Promise<((message: ListedMessage) => ListedMessage) | undefined> {
  if (!isUidOnly(mailbox.connection)) return undefined;
  const uids = await allUids(mailbox);
  return (message) => {
    const { uid } = message.summary;
    const start = `* ${positionIn(uids, uid)} FETCH (UID ${uid}`;
    const sources = message.sources.map((source) =>
      source.replace(UIDFETCH_START, ({ length }) => (source[length] === ')' ? start : `${start} `)),
    );
    return { ...message, sources };
  };
}
