import { groupBy } from '../../common/lists.js';
import { mailboxArgument } from '../../imap/command-guard.js';
import { atom, encodeInline, isAtom, syntax } from '../../imap/wire/encoder.js';
import { encodeMailboxName } from '../../imap/wire/mailbox-name.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import type { ListedMessage } from '../../mail/listing/summaries.js';
import type { Thread } from '../../mail/listing/threads.js';
import type { Mailbox } from '../../mail/mailboxes/list.js';

export function asFetchResponses({ sources }: ListedMessage): ByteString {
  return `${sources.join('\r\n')}\r\n`;
}

/** Formats a mailbox as LIST-STATUS (RFC 5819) and LIST-METADATA responses. */
export function asListResponses(mailbox: Mailbox): ByteString {
  const { attributes, specialUse, subscribed, delimiter, total, unseen, uidNext, uidValidity, highestModseq } = mailbox;
  // Modified UTF-7 even where the gateway has enabled UTF-8 upstream, since the client cannot know that.
  const name = mailboxArgument(encodeMailboxName(mailbox.name));
  const marks = new Set([...attributes, specialUse ?? '', subscribed ? '\\Subscribed' : ''].filter(isAtom));
  const counts = {
    MESSAGES: total,
    UNSEEN: unseen,
    UIDNEXT: uidNext,
    UIDVALIDITY: uidValidity,
    HIGHESTMODSEQ: highestModseq,
    DELETED: mailbox.deleted?.count ?? null,
    'DELETED-STORAGE': mailbox.deleted?.size ?? null,
  };
  const items = Object.entries(counts).flatMap(([item, value]) =>
    value === null ? [] : [syntax(item), BigInt(value)],
  );
  const annotations = Object.entries(mailbox.annotations ?? {}).flat();
  const responses = [
    [syntax('LIST'), [...marks].map(atom), delimiter, name],
    ...(items.length > 0 ? [[syntax('STATUS'), name, items]] : []),
    ...(annotations.length > 0 ? [[syntax('METADATA'), name, annotations]] : []),
  ];
  return responses.map((response) => `* ${encodeInline(response)}\r\n`).join('');
}

// Without recursion, as a thread may be thousands deep.
function threadList({ uids, parents }: Thread): string {
  const replies = groupBy(uids, (uid) => parents.get(uid) ?? null);
  let list = '(';
  const pending: (number | null | string)[] = [')', null];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if (typeof next === 'string') {
      list += next;
      continue;
    }
    const children = replies.get(next) ?? [];
    if (next !== null) list += children.length > 0 ? `${next} ` : next;
    for (const child of children.toReversed()) pending.push(...(children.length > 1 ? [')', child, '('] : [child]));
  }
  return list;
}

/** Formats threads as the response to `UID THREAD` (RFC 5256 §4). */
export function asThreadResponse(threads: Thread[]): ByteString {
  return `${`* THREAD ${threads.map(threadList).join('')}`.trimEnd()}\r\n`;
}
