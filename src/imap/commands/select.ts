import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { FlagUpdates } from '../responses/flag-updates.js';
import { type MailboxState, Selected } from '../selected.js';
import { syntax } from '../wire/encoder.js';
import type { StatusResponse, UntaggedResponse } from '../wire/parser.js';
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

export interface SelectOptions {
  since?: KnownPoint;
  withCondstore?: boolean;
  /** Called before the next response is read, with the mailbox's state unless the server has refused. */
  onCompleted?(found: MailboxState | undefined): void;
}

export const hasCondstore = (connection: ImapConnection): boolean => connection.offers('CONDSTORE', 'QRESYNC');

/** SELECT or EXAMINE (RFC 9051 section 6.3.2). Neither expunges the previously selected mailbox. */
export async function select(
  connection: ImapConnection,
  wireName: ByteString,
  access: Access,
  { since, withCondstore = hasCondstore(connection), onCompleted }: SelectOptions = {},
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
  let found = selected.state;
  // The responses to commands that are pipelined behind it may change the state before `attempt` returns.
  function noteState({ status, code }: StatusResponse): void {
    const { state } = selected;
    selected.isOpen = status === 'OK';
    state.isReadOnly = code?.name === 'READ-ONLY' || access === 'read';
    if (!hasCondstore(connection)) state.highestModseq = null;
    found = { ...state };
    onCompleted?.(selected.isOpen ? found : undefined);
  }
  const completion = await connection.attempt(command, { onUntagged, onCompleted: noteState });
  if (completion.status !== 'OK') {
    // The commands that find the cause do not depend on the SELECT.
    connection.precondition = undefined;
    throw await mailboxRefusal(connection, wireName, completion);
  }
  connection.enter('selected');
  return { ...found, updates };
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
