import type { Account } from '../../accounts/accounts.js';
import { hasCode, withContext } from '../../common/errors.js';
import { isAscii } from '../../mime/mailbox-address.js';
import type { SmtpConnection } from '../../smtp/connection.js';
import { DATA_END, encodeData } from '../../smtp/data.js';
import { checkAccepted, type Recipients, sendEnvelope } from '../../smtp/envelope.js';
import { openLoggedInSmtp } from '../../smtp/open.js';
import { type Commit, IN_DOUBT } from '../mutations/once.js';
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
  const data = followedBy(encodeData(bytesOf(pieces)), () => commit().then(() => [Buffer.from(DATA_END)]));
  checkAccepted(await connection.sendContent(data), 'the message');
}

/** The last piece is never a stored one. */
async function sendByUrls(connection: SmtpConnection, pieces: Piece[], urls: Map<Piece, string>, commit: Commit) {
  for (const piece of pieces) {
    const [url, isLast] = [urls.get(piece), piece === pieces.at(-1)];
    if (isLast) await commit();
    const chunk = () =>
      followedBy([Buffer.from(`BDAT ${piece.size}${isLast ? ' LAST' : ''}\r\n`)], async () => piece.read());
    checkAccepted(await (url ? connection.command(`BURL ${url}`) : connection.sendContent(chunk())), 'the message');
  }
}

/** A chunk must have an exact size, so unless the server can fetch all stored pieces, it fetches none. */
async function urlsFor(account: Account, { extensions }: SmtpConnection, pieces: Piece[]) {
  if (!extensions.has('CHUNKING') || !extensions.get('BURL')?.includes('IMAP')) return undefined;
  const urls = await urlsForSubmission(account, pieces);
  return urls.size > 0 && pieces.every((piece) => !piece.place || urls.has(piece)) ? urls : undefined;
}

/** Hands a message to the submission server. Unless the error says otherwise, a failure has sent nothing. */
export async function submit(
  account: Account,
  outgoing: Outgoing,
  commit?: Commit,
  mayRefer = true,
): Promise<Recipients> {
  const pieces = withoutBcc(outgoing);
  const { connection } = await openLoggedInSmtp(account.route, account.limits, account.credentials);
  let [isCommitted, isReferring] = [false, false];
  async function commitNow(): Promise<void> {
    await commit?.();
    isCommitted = true;
  }
  try {
    const urls = mayRefer ? await urlsFor(account, connection, pieces) : undefined;
    const envelope = { ...outgoing, size: sizeOf(pieces), hasUtf8Header: !isAscii(outgoing.header) };
    const recipients = await sendEnvelope(connection, envelope);
    isReferring = urls !== undefined;
    await (urls ? sendByUrls(connection, pieces, urls, commitNow) : sendByData(connection, pieces, commitNow));
    return recipients;
  } catch (error) {
    if (isCommitted && hasCode(error, ...IN_DOUBT))
      throw withContext(error, 'The message may or may not have been sent.');
    // A server may offer BURL, and yet be unable to reach the mail.
    if (isCommitted || !isReferring || hasCode(error, 'conflict')) throw error;
  } finally {
    connection.close();
  }
  return submit(account, outgoing, commit, false);
}
