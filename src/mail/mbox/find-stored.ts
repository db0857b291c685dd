import { createHash } from 'node:crypto';
import { hasCode } from '../../common/errors.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { existingUids } from '../../imap/commands/search.js';
import { headerFieldsOf, receivedAtOf } from '../../imap/responses/fetch.js';
import { MAX_UID, UidSet } from '../../imap/wire/uid-set.js';
import { firstFieldsOf } from '../../mime/mbox/metadata.js';
import { streamSection } from '../content/section.js';
import { type MailboxRef, type PinnedRef, readMailbox, requireMemory } from '../open-mailbox.js';
import type { FileMessage } from './file-reader.js';

interface Traits {
  /** The values of FIELDS, without white space. A missing one is empty. */
  fields: string[];
  receivedAt: number | undefined;
  /** Reads the body at the first call. Undefined if the message has gone. */
  hashBody(): Promise<string | undefined>;
}

const FIELDS = ['message-id', 'date', 'from', 'to', 'subject'];
const ITEMS = `(UID INTERNALDATE BODY.PEEK[HEADER.FIELDS (${FIELDS.join(' ').toUpperCase()})])`;
const BYTES_PER_ARRIVAL = 2000;

const hasSameBody = async (sent: Traits, stored: Traits) => (await sent.hashBody()) === (await stored.hashBody());
const hasSameFields = (sent: Traits, stored: Traits) => sent.fields.every((value, at) => value === stored.fields[at]);
const keepsFields = (sent: Traits, stored: Traits) =>
  sent.fields.every((value, at) => value === '' || value === stored.fields[at]);
const hasSameId = ({ fields: [id] }: Traits, stored: Traits) => id !== '' && id === stored.fields[0];
// A server takes the present time in place of a missing or future one.
const fitsDate = ({ receivedAt }: Traits, stored: Traits) =>
  receivedAt === undefined || receivedAt > Date.now() || receivedAt === stored.receivedAt;

// From the surest down. A false match would lose a message, and a missed one only doubles it.
const MATCHES: ((sent: Traits, stored: Traits) => boolean | Promise<boolean>)[] = [
  // The server may have added fields, such as a Message-ID.
  (sent, stored) => sent.receivedAt === stored.receivedAt && keepsFields(sent, stored) && hasSameBody(sent, stored),
  (sent, stored) => hasSameFields(sent, stored) && hasSameBody(sent, stored),
  // It may have encoded the whole message anew.
  (sent, stored) => hasSameId(sent, stored) && fitsDate(sent, stored),
];

/** Line ends are left out, since a server may convert them, or add a last one. */
async function hashOf(chunks: AsyncIterable<Buffer> | Buffer[], start = 0): Promise<string> {
  const hash = createHash('sha256');
  let toSkip = start;
  for await (const chunk of chunks) {
    hash.update(
      chunk
        .subarray(toSkip)
        .toString('latin1')
        .replace(/[\r\n]/g, ''),
      'latin1',
    );
    toSkip = Math.max(0, toSkip - chunk.length);
  }
  return hash.digest('base64');
}

function hashSentBody({ head, content, size }: FileMessage): Promise<string> {
  const blankLine = /(?:^|\n)\r?\n/.exec(head);
  return hashOf(
    typeof content === 'string' ? [Buffer.from(content, 'latin1')] : content.read(),
    blankLine?.index ?? size,
  );
}

async function hashStoredBody(ref: PinnedRef, uid: number): Promise<string | undefined> {
  try {
    return await hashOf((await streamSection({ ref, uid, item: 'BODY.PEEK[TEXT]' })).content);
  } catch (error) {
    if (hasCode(error, 'message_not_found')) return undefined;
    throw error;
  }
}

function traitsOf(header: string, receivedAt: Date | null | undefined, hashBody: Traits['hashBody']): Traits {
  const values = firstFieldsOf(header);
  let hash: ReturnType<Traits['hashBody']> | undefined;
  return {
    fields: FIELDS.map((name) => values.get(name)?.replace(/\s/g, '') ?? ''),
    receivedAt: receivedAt?.getTime(),
    hashBody: () => (hash ??= hashBody()),
  };
}

/** Looks for messages among those that have arrived since `uidNext`, except `taken`. Gives UIDs by position. */
export async function findStored(
  given: MailboxRef,
  messages: FileMessage[],
  uidNext: number,
  taken: ReadonlySet<number | null>,
): Promise<Map<number, number>> {
  const { ref, fetched } = await readMailbox(given, async (mailbox) => {
    const { ref, connection, total } = mailbox;
    const uids = total === 0 ? [] : await existingUids(connection, UidSet.ofRanges([[uidNext, MAX_UID]]));
    requireMemory(mailbox, BYTES_PER_ARRIVAL, uids.length);
    return { ref, fetched: await fetchByUid(connection, UidSet.of(uids.filter((uid) => !taken.has(uid))), ITEMS) };
  });
  const arrivals = new Map<number, Traits>();
  for (const [uid, items] of fetched)
    arrivals.set(
      uid,
      traitsOf(headerFieldsOf(items) ?? '', receivedAtOf(items), () => hashStoredBody(ref, uid)),
    );
  const sought = new Map<number, Traits>();
  for (const message of messages)
    sought.set(
      message.position,
      traitsOf(message.head, message.date, () => hashSentBody(message)),
    );

  const found = new Map<number, number>();
  for (const matches of MATCHES) {
    for (const [position, sent] of sought) {
      for (const [uid, stored] of arrivals) {
        const isMatch = matches(sent, stored);
        // Most pairs differ in their headers, and are not worth an await.
        if (!isMatch || !(await isMatch)) continue;
        found.set(position, uid);
        sought.delete(position);
        arrivals.delete(uid);
        break;
      }
    }
  }
  return found;
}
