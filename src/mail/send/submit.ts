import { isAscii as hasOnlyAscii } from 'node:buffer';
import { hasCode, isInDoubt, withContext } from '../../common/errors.js';
import { Spools } from '../../common/spool.js';
import { isAscii } from '../../mime/mailbox-address.js';
import { toSevenBit } from '../../mime/seven-bit.js';
import type { SmtpConnection } from '../../smtp/connection.js';
import { DATA_END, encodeData } from '../../smtp/data.js';
import { checkAccepted, sendEnvelope } from '../../smtp/envelope.js';
import { checkMessageReply } from '../../smtp/message-reply.js';
import type { MailContext } from '../context.js';
import type { Commit } from '../idempotency/keys.js';
import { type Delivered, Delivery } from './delivery.js';
import { bytesOf, type Outgoing, type Piece, sizeOf, withoutBcc } from './outgoing.js';
import { urlsForSubmission } from './stored-urls.js';

async function* followedBy(
  start: AsyncIterable<Buffer> | Buffer[],
  end: () => Promise<AsyncIterable<Buffer> | Buffer[]>,
) {
  yield* start;
  yield* await end();
}

async function sendByData(connection: SmtpConnection, pieces: Piece[], commit: Commit): Promise<void> {
  const goAhead = await connection.command('DATA');
  if (goAhead.code !== 354) checkAccepted({ ...goAhead, code: Math.max(400, goAhead.code) }, 'the message');
  let isWhole = false;
  const data = followedBy(encodeData(bytesOf(pieces)), async () => {
    await commit();
    isWhole = true;
    return [Buffer.from(DATA_END)];
  });
  const reply = await connection.sendContent(data);
  checkMessageReply(reply, isWhole);
}

/** Sends by BDAT (RFC 3030) and BURL (RFC 4468). The last piece is never a stored one. */
async function sendByUrls(connection: SmtpConnection, pieces: Piece[], urls: Map<Piece, string>, commit: Commit) {
  for (const piece of pieces) {
    const [url, isLast] = [urls.get(piece), piece === pieces.at(-1)];
    if (isLast) await commit();
    const chunk = () =>
      followedBy([Buffer.from(`BDAT ${piece.size}${isLast ? ' LAST' : ''}\r\n`)], async () => piece.read());
    checkMessageReply(await (url ? connection.command(`BURL ${url}`) : connection.sendContent(chunk())), isLast);
  }
}

/** BDAT needs exact sizes, which stored pieces may lack, so BURL is used for all stored pieces or for none. */
async function urlsFor(context: MailContext, { extensions }: SmtpConnection, pieces: Piece[]) {
  if (!extensions.has('CHUNKING') || !extensions.get('BURL')?.includes('IMAP')) return undefined;
  const urls = await urlsForSubmission(context, pieces);
  return urls.size > 0 && pieces.every((piece) => !piece.place || urls.has(piece)) ? urls : undefined;
}

/** Only reading tells whether a piece is 7-bit, since its label may be wrong. */
async function inSevenBit(pieces: Piece[], spools: Spools): Promise<Piece[]> {
  let isClean = true;
  for await (const chunk of bytesOf(pieces)) isClean &&= hasOnlyAscii(chunk);
  return isClean ? pieces : [await spools.from(toSevenBit(bytesOf(pieces)))];
}

async function deliver(
  context: MailContext,
  outgoing: Outgoing,
  delivery: Delivery,
  commit: Commit,
  mayUseBurl: boolean,
): Promise<void> {
  const { account, client, services } = context;
  const { connection } = await account.connectToSmtp(client);
  const spools = new Spools(services.buffers.shareOf(account.foldedId));
  let isUsingBurl = false;
  async function commitNow(): Promise<void> {
    if (!delivery.hasSent) await commit();
    delivery.isCommitted = true;
  }
  try {
    account.charge(connection.socket);
    const given = withoutBcc(outgoing);
    const pieces = connection.extensions.has('8BITMIME') ? given : await inSevenBit(given, spools);
    const urls = mayUseBurl ? await urlsFor(context, connection, pieces) : undefined;
    const envelope = { from: outgoing.from, size: sizeOf(pieces), hasUtf8Header: !isAscii(outgoing.header) };
    while (delivery.left.length > 0) {
      delivery.current = await sendEnvelope(connection, { ...envelope, recipients: delivery.left });
      isUsingBurl = urls !== undefined;
      await (urls ? sendByUrls(connection, pieces, urls, commitNow) : sendByData(connection, pieces, commitNow));
      isUsingBurl = false;
      delivery.complete(delivery.current);
    }
    return;
  } catch (error) {
    // A server may offer BURL but be unable to reach the IMAP server. The message is then sent by DATA below.
    if (delivery.isCommitted || !isUsingBurl || hasCode(error, 'conflict', 'too_many_requests')) throw error;
  } finally {
    connection.close();
    await spools.discard().catch(services.background.reporter('discard-spool'));
  }
  return deliver(context, outgoing, delivery, commit, false);
}

/** Hands a message to the submission server. Unless the error says otherwise, a failure has sent nothing. */
export async function submit(context: MailContext, outgoing: Outgoing, commit?: Commit): Promise<Delivered> {
  const attempt = context.services.sendLimiter.begin(context.account, context.client, 'outbox');
  const delivery = new Delivery(outgoing.recipients);
  // The key is claimed first, so that of two attempts with one key only one is counted.
  async function commitAndCount(): Promise<void> {
    await commit?.();
    await attempt.count();
  }
  try {
    await attempt.check();
    await deliver(context, outgoing, delivery, commitAndCount, true);
    attempt.end('sent');
    return delivery.done;
  } catch (error) {
    if (delivery.hasSent) {
      attempt.end('sent');
      context.services.background.report('send-to-remaining-recipients', error);
      return delivery.cutShort(error);
    }
    const mayBeSent = delivery.isCommitted && isInDoubt(error);
    attempt.end(mayBeSent ? 'unknown' : 'failed');
    throw mayBeSent ? withContext(error, 'The message may or may not have been sent.') : error;
  }
}
