import { runOnce, withRetry } from '../../accounts/acquire.js';
import { invalidRequest } from '../../common/errors.js';
import { Spool } from '../../common/spool.js';
import { MiB } from '../../common/units.js';
import { type Appended, append } from '../../imap/commands/append.js';
import { uidValidityOfTarget } from '../../imap/commands/status.js';
import type { ImapConnection } from '../../imap/connection.js';
import { checkUidValidity } from '../../imap/selected.js';
import type { LiteralSeries, StreamedLiteral } from '../../imap/wire/encoder.js';
import { parseFlags, splitFlags } from '../flag-names.js';
import type { Commit } from '../idempotency/keys.js';
import { type MailboxRef, prepareAppend } from '../open-mailbox.js';
import { parseTypedDate } from '../typed-date.js';
import { asWireMessage, HEAD_BYTES, type Upload } from './upload.js';

// Each chunk costs a round trip for the server's continuation request.
const PIECE_BYTES = MiB;

export const holdsNul = () =>
  invalidRequest('The message holds a NUL byte, which the mail server cannot take. Encode that part in base64.');

/** A plain literal must not contain NUL. Dovecot accepts one, and later returns another byte in its place. */
async function* refusingNul(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const chunk of source) {
    if (chunk.includes(0)) throw holdsNul();
    yield chunk;
  }
}

/** Regroups the bytes into chunks of at least `size`, except for the last. */
async function* inPieces(source: AsyncIterable<Buffer>, size: number): AsyncGenerator<Buffer> {
  let [chunks, held] = [[] as Buffer[], 0];
  for await (const chunk of source) {
    chunks.push(chunk);
    held += chunk.length;
    if (held < size) continue;
    yield Buffer.concat(chunks, held);
    [chunks, held] = [[], 0];
  }
  if (held > 0) yield Buffer.concat(chunks, held);
}

/** Passes the bytes through, but holds back the last chunk until the source has ended and `commit` has succeeded. */
async function* committing(source: AsyncIterable<Buffer>, commit?: Commit): AsyncGenerator<Buffer> {
  if (!commit) return yield* source;
  let last: Buffer | undefined;
  for await (const chunk of source) {
    if (chunk.length === 0) continue;
    if (last) yield last;
    last = chunk;
  }
  await commit();
  if (last) yield last;
}

async function findTarget(connection: ImapConnection, ref: MailboxRef) {
  const wireName = await prepareAppend(connection, ref.name);
  const uidValidity = await uidValidityOfTarget(connection, wireName);
  checkUidValidity(ref.uidValidity, uidValidity ?? 0);
  return { wireName, uidValidity };
}

export async function appendMessage(
  ref: MailboxRef,
  upload: Upload,
  options: { flags?: string[]; date?: string },
  commit?: Commit,
): Promise<Appended> {
  const flags = parseFlags(splitFlags(options.flags ?? []));
  const date = options.date === undefined ? undefined : parseTypedDate('date', options.date);
  // Dovecot would silently store a different date.
  if (date && date.getTime() < 0) throw invalidRequest('date must be 1970 or later.');

  if (upload.isWithheld) await withRetry(ref.context, (connection) => findTarget(connection, ref));
  const { source: converted, size, isBinary } = await asWireMessage(upload);
  const source = isBinary ? converted : refusingNul(converted);

  async function checkMailbox(connection: ImapConnection) {
    // IMAP4rev2 has BINARY only for fetching.
    if (isBinary && !connection.shownCapabilities.includes('BINARY')) throw holdsNul();
    return { ...(await findTarget(connection, ref)), canCatenate: connection.offers('CATENATE') };
  }

  function send(message: StreamedLiteral | LiteralSeries): Promise<Appended> {
    const usage = 'size' in message && message.size < HEAD_BYTES ? 'short' : 'long';
    return runOnce(
      ref.context,
      checkMailbox,
      async (connection, mailbox) => {
        const { uid, uidValidity } = await append(connection, mailbox.wireName, message, { flags, date });
        return { uid, uidValidity: uidValidity ?? mailbox.uidValidity };
      },
      { usage },
    );
  }

  if (size !== undefined) return send({ source: committing(source, commit), size, isBinary });
  const { canCatenate } = await withRetry(ref.context, checkMailbox);
  if (canCatenate && !isBinary) return send({ pieces: committing(inPieces(source, PIECE_BYTES), commit) });
  // A plain APPEND needs the length in advance.
  const { services, account } = ref.context;
  const spool = await Spool.from(source, services.buffers.shareOf(account.foldedId));
  try {
    return await send({ source: committing(spool.read(), commit), size: spool.size, isBinary });
  } finally {
    await spool.discard();
  }
}
