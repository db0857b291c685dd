import { runOnce, withRetry } from '../../accounts/acquire.js';
import { hasCode } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { MiB } from '../../common/units.js';
import { append, type Catenation } from '../../imap/commands/append.js';
import { list, namespaces } from '../../imap/commands/list.js';
import type { StreamedLiteral } from '../../imap/wire/encoder.js';
import type { MailContext } from '../context.js';
import { createMailbox } from '../mailboxes/manage.js';
import { specialUses } from '../mailboxes/special-use.js';
import { wireNameOf } from '../wire-name.js';
import { bytesOf, type Piece, sizeOf } from './outgoing.js';
import { pathOf } from './stored-urls.js';

export interface SentCopy {
  mailbox: string;
  /** Null without UIDPLUS. */
  uid: number | null;
}

async function findSent(context: MailContext): Promise<{ name: string; canCatenate: boolean }> {
  const { found, prefix, canCatenate } = await withRetry(context, async (connection) => {
    const [listed, declared] = await Promise.all([list(connection, '*'), namespaces(connection)]);
    const [found] = [...specialUses([...listed.values()])].find(([, use]) => use === '\\Sent') ?? [];
    return { found, prefix: declared?.personal[0]?.prefix ?? '', canCatenate: connection.offers('CATENATE') };
  });
  const name = found ?? `${prefix}Sent`;
  // A concurrent request may have just created it. Any other failure shows in the APPEND.
  if (found === undefined)
    await createMailbox(context, name, true).catch(context.services.background.reporter('create-sent-mailbox'));
  return { name, canCatenate };
}

const asLiteral = (pieces: Piece[]): StreamedLiteral => ({ size: sizeOf(pieces), source: bytesOf(pieces) });

/** Puts a message into the Sent mailbox, which is made if there is none. */
export async function keepCopy(context: MailContext, pieces: Piece[], spools: Spools): Promise<SentCopy> {
  const { name, canCatenate } = await findSent(context);
  const store = (message: StreamedLiteral | Catenation) =>
    runOnce(
      context,
      (connection) => wireNameOf(connection, name),
      async (connection, wireName) => {
        const { uid } = await append(connection, wireName, message, { flags: ['\\Seen'], date: undefined });
        return { mailbox: name, uid };
      },
      sizeOf(pieces) > MiB ? 'long' : 'short',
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
