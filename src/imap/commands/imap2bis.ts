import type { ImapConnection } from '../connection.js';
import { FetchCollector, type FetchedItems, flagsOf } from '../responses/fetch.js';
import type { ListedMailbox } from '../responses/mailboxes.js';
import { asBytes } from '../responses/values.js';
import { atom, syntax } from '../wire/encoder.js';
import { decodeMailboxName } from '../wire/mailbox-name.js';
import { UidSet } from '../wire/uid-set.js';
import { onData } from './listener.js';

// Emulates IMAP4 commands on IMAP2bis (RFC 2061). It has no UIDs, so sequence numbers are used instead.

const SECTION = /^BODY\.PEEK\[(.*)\](?:<(\d+)\.(\d+)>)?$/;

/** FIND leaves out INBOX. */
export async function findMailboxes(connection: ImapConnection, pattern: Buffer): Promise<ListedMailbox[]> {
  const wireNames = /^(?:\*|INBOX)$/.test(pattern.toString('latin1')) ? ['INBOX'] : [];
  const listener = onData(({ name, values }) => name === 'MAILBOX' && wireNames.push(asBytes(values[0]) ?? ''));
  await connection.run([syntax('FIND ALL.MAILBOXES'), pattern], listener);
  return wireNames.map((wireName) => ({
    name: decodeMailboxName(wireName),
    wireName,
    delimiter: null,
    attributes: [],
  }));
}

/** The IMAP2bis name of a FETCH item, or undefined if it has none. */
function imap2bisName(item: string): string | undefined {
  const [, section] = SECTION.exec(item) ?? [];
  if (section === undefined) return item === 'UID' ? undefined : item.replace('BODYSTRUCTURE', 'BODY');
  if (section === '') return 'RFC822';
  if (section === 'HEADER') return 'RFC822.HEADER';
  return /^[\d.]+$/.test(section) ? `BODY[${section}]` : undefined;
}

async function fetchAsItIs(connection: ImapConnection, numbers: UidSet, names: string[]): Promise<FetchedItems[]> {
  const collector = new FetchCollector();
  await connection.run([syntax(`FETCH ${numbers}`), names.map(syntax)], { onUntagged: collector.add });
  return collector.messages.filter(({ number }) => numbers.has(number));
}

const unseenAmong = (messages: FetchedItems[]): UidSet =>
  UidSet.of(
    messages.filter((items) => !flagsOf(items).some((flag) => /^\\seen$/i.test(flag))).map(({ number }) => number),
  );

/**
 * IMAP2bis has no PEEK. A read-only mailbox should not set `\Seen`, but if the fetch did, the flag is removed again.
 */
async function fetchUnseen(connection: ImapConnection, numbers: UidSet, names: string[]): Promise<FetchedItems[]> {
  const unseen = unseenAmong(await fetchAsItIs(connection, numbers, ['FLAGS']));
  const messages = await fetchAsItIs(connection, numbers, names);
  if (unseen.size === 0) return messages;
  const marked = unseen.without(unseenAmong(await fetchAsItIs(connection, unseen, ['FLAGS'])));
  if (marked.size > 0) await connection.attempt([syntax(`STORE ${marked} -FLAGS`), [atom('\\Seen')]]);
  return messages;
}

/** As `fetchByUid`, with the items under the names that IMAP4 would give them. */
export async function fetchFromImap2bis(
  connection: ImapConnection,
  numbers: UidSet,
  list: string,
): Promise<[number, FetchedItems][]> {
  const wanted = list.slice(1, -1).split(' ');
  const names = [...new Set(wanted.flatMap((item) => imap2bisName(item) ?? []))];
  if (names.length === 0) return [];
  const marksSeen = names.some((name) => name === 'RFC822' || name.startsWith('BODY['));
  const messages = await (marksSeen ? fetchUnseen : fetchAsItIs)(connection, numbers, names);
  for (const items of messages) {
    for (const item of wanted) {
      const value = items.get(imap2bisName(item) ?? '') ?? null;
      const [, section, start = 0, length = Number.POSITIVE_INFINITY] = SECTION.exec(item) ?? [];
      if (section === undefined) items.set(item, value);
      else items.set(`BODY[${section}]`, asBytes(value)?.slice(Number(start), Number(start) + Number(length)) ?? null);
    }
  }
  return messages.map((items) => [items.number, items]);
}
