import { hasCode, isInDoubt, withContext } from '../../common/errors.js';
import { isAscii } from '../../mime/mailbox-address.js';
import type { SmtpConnection } from '../../smtp/connection.js';
import { DATA_END, encodeData } from '../../smtp/data.js';
import { checkAccepted, type Recipients, sendEnvelope } from '../../smtp/envelope.js';
import { checkMessageReply } from '../../smtp/message-reply.js';
import { openLoggedInSmtp } from '../../smtp/open.js';
import type { MailContext } from '../context.js';
import type { Commit } from '../idempotency/keys.js';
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

async function deliver(
  context: MailContext,
  outgoing: Outgoing,
  commit: Commit,
  mayUseBurl: boolean,
): Promise<Recipients> {
  const { account, client, limits } = context;
  const pieces = withoutBcc(outgoing);
  const { connection } = await account.withCredentials((credentials) =>
    openLoggedInSmtp({ upstream: account.upstream, client }, limits, credentials),
  );
  let [isCommitted, isUsingBurl] = [false, false];
  async function commitNow(): Promise<void> {
    await commit();
    isCommitted = true;
  }
  try {
    account.charge(connection.socket);
    const urls = mayUseBurl ? await urlsFor(context, connection, pieces) : undefined;
    const envelope = { ...outgoing, size: sizeOf(pieces), hasUtf8Header: !isAscii(outgoing.header) };
    const recipients = await sendEnvelope(connection, envelope);
    isUsingBurl = urls !== undefined;
    await (urls ? sendByUrls(connection, pieces, urls, commitNow) : sendByData(connection, pieces, commitNow));
    return recipients;
  } catch (error) {
    if (isCommitted && isInDoubt(error)) throw withContext(error, 'The message may or may not have been sent.');
    // A server may offer BURL but be unable to reach the IMAP server. The message is then sent by DATA below.
    if (isCommitted || !isUsingBurl || hasCode(error, 'conflict', 'too_many_requests')) throw error;
  } finally {
    connection.close();
  }
  return deliver(context, outgoing, commit, false);
}

/** Hands a message to the submission server. Unless the error says otherwise, a failure has sent nothing. */
export async function submit(context: MailContext, outgoing: Outgoing, commit?: Commit): Promise<Recipients> {
  const attempt = context.services.sendLimiter.begin(context.account, context.client, 'outbox');
  let isCommitted = false;
  // The key is claimed first, so that of two attempts with one key only one is counted.
  async function commitAndCount(): Promise<void> {
    await commit?.();
    await attempt.count();
    isCommitted = true;
  }
  try {
    await attempt.check();
    const recipients = await deliver(context, outgoing, commitAndCount, true);
    attempt.end('sent');
    return recipients;
  } catch (error) {
    attempt.end(isCommitted && isInDoubt(error) ? 'unknown' : 'failed');
    throw error;
  }
}
