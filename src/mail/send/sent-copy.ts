import { runOnce } from '../../accounts/acquire.js';
import { unscoped } from '../../accounts/scope.js';
import { hasCode } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { MiB } from '../../common/units.js';
import { append, type Catenation } from '../../imap/commands/append.js';
import type { StreamedLiteral } from '../../imap/wire/encoder.js';
import type { MailContext } from '../context.js';
import { findOrCreateSpecialMailbox, type SpecialMailbox } from '../mailboxes/special-mailbox.js';
import { prepareAppend } from '../open-mailbox.js';
import { bytesOf, type Piece, sizeOf } from './outgoing.js';
import { pathOf } from './stored-urls.js';

export interface SentCopy {
  mailbox: string;
  /** Null without UIDPLUS. */
  uid: number | null;
}

const asLiteral = (pieces: Piece[]): StreamedLiteral => ({ size: sizeOf(pieces), source: bytesOf(pieces) });

/** Puts a message into the Sent mailbox, which is made if there is none. */
export async function keepCopy(context: MailContext, pieces: Piece[], spools: Spools): Promise<SentCopy> {
  const mailbox = await findOrCreateSpecialMailbox(context, 'Sent');
  const { uid } = await appendPieces(context, mailbox, pieces, ['\\Seen'], spools);
  return { mailbox: mailbox.name, uid };
}

/** The server inserts the pieces that it already stores, if it can. */
export async function appendPieces(
  context: MailContext,
  { name, canCatenate }: SpecialMailbox,
  pieces: Piece[],
  flags: string[],
  spools: Spools,
): ReturnType<typeof append> {
  const store = (message: StreamedLiteral | Catenation) =>
    runOnce(
      unscoped(context),
      (connection) => prepareAppend(connection, name),
      (connection, wireName) => append(connection, wireName, message, { flags, date: undefined }),
      { usage: sizeOf(pieces) > MiB ? 'long' : 'short' },
    );
  if (!pieces.some(({ place }) => place)) return store(asLiteral(pieces));
  try {
    if (canCatenate)
      return await store(pieces.map((piece) => (piece.place ? pathOf(piece.place) : asLiteral([piece]))));
  } catch (error) {
    // If the server refuses CATENATE, the plain APPEND below takes over.
    if (!hasCode(error, 'upstream_refused')) throw error;
  }
  // Spools first: the server's sizes may be estimates, and one connection cannot fetch while it appends.
  return store(asLiteral([await spools.from(bytesOf(pieces))]));
}
