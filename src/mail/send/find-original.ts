import { withRetry } from '../../accounts/acquire.js';
import { hasCode, invalidRequest, withContext } from '../../common/errors.js';
import { list } from '../../imap/commands/list.js';
import { searchUids } from '../../imap/commands/search.js';
import { syntax } from '../../imap/wire/encoder.js';
import { bareId } from '../content/layout.js';
import type { MailContext } from '../context.js';
import { specialUses } from '../mailboxes/special-use.js';
import { readMailbox } from '../open-mailbox.js';
import { type Original, readOriginal } from './original.js';
import type { StoredPlace } from './outgoing.js';

const MAX_MAILBOXES = 100;
// SEARCH matches substrings, so a few matches are checked.
const MAX_MATCHES = 5;

/** Whether the error says that a message is no longer at its place. */
export const isGone = (error: unknown): boolean =>
  hasCode(error, 'message_not_found', 'mailbox_not_found', 'uidvalidity_changed');

async function searchMailbox(context: MailContext, name: string, id: string): Promise<Original | undefined> {
  try {
    const { ref, uids } = await readMailbox({ context, name }, async ({ ref, connection }) => ({
      ref,
      uids: await searchUids(connection, { keys: [syntax('HEADER Message-ID'), id] }),
    }));
    for (const uid of uids.slice(-MAX_MATCHES)) {
      const original = await readOriginal({ ref, uid, part: '' });
      if (original.messageId === `<${id}>`) return original;
    }
  } catch (error) {
    // A listed name may be only a folder of mailboxes, or closed to this user.
    if (!isGone(error) && !hasCode(error, 'not_allowed', 'upstream_refused')) throw error;
  }
  return undefined;
}

async function searchAccount(context: MailContext, id: string): Promise<Original | undefined> {
  const listed = [...(await withRetry(context, (connection) => list(connection, '*'))).values()];
  const names = new Set(['INBOX', ...specialUses(listed).keys(), ...listed.map(({ name }) => name)]);
  for (const name of [...names].slice(0, MAX_MAILBOXES)) {
    const found = await searchMailbox(context, name, id);
    if (found) return found;
  }
  return undefined;
}

/** Reads the original at its place or, if it has moved, wherever its Message-ID is found. */
export async function findOriginal(place: StoredPlace, messageId: string | undefined): Promise<Original> {
  const id = messageId && bareId(messageId);
  if (id && !/^[!-~]+$/.test(id)) throw invalidRequest('originalMessageId must be ASCII, without spaces.');
  try {
    return await readOriginal(place);
  } catch (error) {
    if (!isGone(error)) throw error;
    const found = id && (await searchAccount(place.ref.context, id));
    if (found) return found;
    const advice = id ? 'Leave out its URL' : 'Give its originalMessageId, or leave out its URL';
    throw withContext(error, `The original has been moved or deleted. ${advice} to go on without it.`);
  }
}
