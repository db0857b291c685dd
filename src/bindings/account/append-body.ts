import type { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { HashedSource } from '../../common/hashed-source.js';
import type { Appended } from '../../imap/commands/append.js';
import { appendMessage } from '../../mail/mutations/append.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { awaitsContinue } from '../http/expect-continue.js';
import { contentLengthOf } from '../http/media-types.js';
import { checkUploadSize, readUpload } from '../http/upload.js';
import { streamOnce } from './idempotency.js';

/** Adds the request's body to a mailbox. A keyed retry skips `check`, which its first attempt may have made false. */
export async function appendBody(
  reply: FastifyReply,
  mailbox: MailboxRef,
  query: { flags?: string[]; date?: string },
  check?: () => Promise<void>,
) {
  const [{ request }, limits] = [reply, mailbox.context.limits];
  const size = contentLengthOf(request.headers);
  checkUploadSize(size ?? 0, limits, 'maxLiteral');
  const body = readUpload((request.body as Readable | undefined) ?? request.raw, limits, 'maxLiteral');
  const hashed = new HashedSource(body);
  const source = 'idempotency-key' in request.headers ? hashed : body;
  const fingerprint = async () => [mailbox.name, query.flags, query.date, await hashed.digest()];
  return streamOnce<Appended>(reply, mailbox.context, { fingerprint }, async (attempt) => {
    await check?.();
    return appendMessage(mailbox, { source, size, isWithheld: awaitsContinue(request.raw) }, query, attempt?.commit);
  });
}
