import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import type { Size } from '../../imap/responses/values.js';
import type { Content } from '../../mail/content/content.js';
import { type FileFacts, fileHeaders } from '../http/file-headers.js';
import { fitRange, parseRange } from '../http/range.js';
import { BYTES, content, noContent } from '../http/schemas.js';
import { sendStream } from '../http/send-stream.js';
import { checkIfMatch, matchesIfRange } from './conditional-reads.js';
import { matchesEtag } from './etag.js';

export const CONTENT_HEADERS = Type.Object({
  Range: Type.Optional(Type.String({ description: 'One range of bytes, such as `bytes=0-1023`.' })),
  'If-Range': Type.Optional(Type.String({ description: 'Use `Range` only if the ETag is this strong one.' })),
  'If-Match': Type.Optional(Type.String()),
  'If-None-Match': Type.Optional(Type.String()),
});

export const contentResponses = (type: string) => ({
  200: content('The whole content. HEAD returns its exact length.', type, BYTES),
  206: content('The range.', type, BYTES),
  304: noContent('`If-None-Match` matches the ETag.'),
});

/** Answers a GET or HEAD for immutable content, with Range and If-Range (RFC 9110 §14.2, §13.1.5). */
export async function sendContent(reply: FastifyReply, source: Content, file: FileFacts, etag: string): Promise<never> {
  const { method, headers } = reply.request;
  reply.header('etag', etag).header('accept-ranges', 'bytes');
  checkIfMatch(reply);
  if (matchesEtag(headers['if-none-match'], etag)) return reply.code(304).send() as never;
  const describe = (length: Size | undefined) =>
    reply.headers({ ...fileHeaders(file), ...(length !== undefined && { 'content-length': `${length}` }) });
  if (method === 'HEAD') return describe((await source.measure()).size).send() as never;

  const ifRange = headers['if-range']?.toString();
  const asked = ifRange === undefined || matchesIfRange(ifRange, etag) ? parseRange(headers.range) : undefined;
  if (!asked) {
    const whole = await source.whole();
    return sendStream(describe(whole.size), whole.content);
  }
  const measured = await source.measure();
  const range = fitRange(reply, asked, measured.size);
  const stream = await measured.read(range);
  return sendStream(describe(range.length).code(206), stream);
}
