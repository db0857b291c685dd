import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { FlagUpdates } from '../responses/flag-updates.js';
import { type MailboxState, Selected } from '../selected.js';
import { syntax } from '../wire/encoder.js';
import type { UntaggedResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';
import { mailboxRefusal } from './refused-mailbox.js';

export type Access = 'read' | 'flag' | 'write';

export interface Selection extends MailboxState {
  /** The flag changes and expunges after `since`, if QRESYNC is enabled (RFC 7162). */
  updates?: FlagUpdates;
}

export interface KnownPoint {
  uidValidity: number;
  modseq: string;
}

export { mailboxArgument };

export const hasCondstore = (connection: ImapConnection): boolean => connection.offers('CONDSTORE', 'QRESYNC');

/** SELECT or EXAMINE (RFC 9051 section 6.3.2). Neither expunges the previously selected mailbox. */
export async function select(
  connection: ImapConnection,
  wireName: ByteString,
  access: Access,
  { since, withCondstore = hasCondstore(connection) }: { since?: KnownPoint; withCondstore?: boolean } = {},
): Promise<Selection> {
  const resync = connection.uses('QRESYNC') ? since : undefined;
  let updates = resync && new FlagUpdates();
  function onUntagged(response: UntaggedResponse): void {
    if (response.kind === 'data') updates?.add(response);
    else if (response.code?.name === 'CLOSED') updates &&= new FlagUpdates();
  }

  const command = [syntax(access === 'read' ? 'EXAMINE' : 'SELECT'), mailboxArgument(wireName)];
  if (resync) command.push([syntax('QRESYNC'), [resync.uidValidity, BigInt(resync.modseq)]]);
  else if (withCondstore) command.push(syntax('(CONDSTORE)'));
  const selected = new Selected(wireName);
  connection.leaveMailbox(selected);
  const completion = await connection.attempt(command, { onUntagged });
  if (completion.status !== 'OK') throw await mailboxRefusal(connection, wireName, completion);
  connection.enter('selected');
  const { state } = selected;
  selected.openedAt = selected.provenAt = Date.now();
  state.isReadOnly = completion.code?.name === 'READ-ONLY' || access === 'read';
  if (!hasCondstore(connection)) state.highestModseq = null;
  return { ...state, updates };
}

/** Deselects with UNSELECT (RFC 3691 section 2), or else with EXAMINE INBOX. CLOSE is avoided because it expunges. */
export async function unselect(connection: ImapConnection): Promise<void> {
  if (!connection.selected) return;
  const { wireName } = connection.selected;
  try {
    await connection.extensions.withFallback(() => leave(connection));
  } catch (error) {
    // After a throttle the server still has the mailbox selected, so the next request must leave it.
    connection.leaveMailbox(new Selected(wireName));
    throw error;
  }
}

async function leave(connection: ImapConnection): Promise<void> {
  const inbox = connection.offers('UNSELECT') ? undefined : new Selected('INBOX');
  connection.leaveMailbox(inbox);
  if (!inbox) await connection.run([syntax('UNSELECT')]);
  else if ((await connection.attempt([syntax('EXAMINE INBOX')])).status === 'OK') connection.enter('selected');
}
