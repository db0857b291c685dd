import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { invalidRequest } from '../../common/errors.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { convertPart } from '../../mail/content/convert.js';
import { downloadNameOf } from '../../mail/content/file-names.js';
import { findContent } from '../../mail/content/find-content.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import type { ImageBounds } from '../../mime/images.js';
import { etagOf } from '../account/etag.js';
import { READ } from '../account/rights.js';
import { BY_NUMBER, MessageParams, mailboxProblems, mailboxQuery } from '../account/schemas.js';
import { CONTENT_HEADERS, contentResponses, sendContent } from '../account/send-content.js';
import type { FileFacts } from '../http/file-headers.js';
import type { TypedApp } from '../http/schemas.js';
import { text } from '../http/schemas.js';
import { mailboxOf } from './mailbox-url.js';

const BODY_URL = '/mail/:mailbox/:uid/body';
const METHODS = ['GET', 'HEAD'];
export const PART_NUMBER = '[1-9]\\d{0,8}(?:[./][1-9]\\d{0,8})*';
const PATH = new RegExp(`^(${PART_NUMBER})(?:/convert/([^/]+/[^/]+))?$`, 'i');

/** The query parameter that chooses an attached message. */
export const AttachedPart = Type.Optional(
  Type.String({ pattern: `^${PART_NUMBER}$`, description: 'An attached message, such as `2` or `2.1`.' }),
);

const side = (name: string) =>
  Type.Optional(Type.Integer({ minimum: 1, maximum: 16_384, description: `Shrink an image to at most this ${name}.` }));
const BoundsQuery = mailboxQuery({ width: side('width'), height: side('height'), ...BY_NUMBER });

const PartParams = Type.Object({
  ...MessageParams.properties,
  part: text('1', 'Such as `2` or `1.2`. Slashes work in place of the dots.'),
});

const about = (operationId: string, summary: string) => ({
  tags: ['Parts'],
  operationId,
  summary,
  headers: CONTENT_HEADERS,
});

const partSchema = {
  ...about('getPart', 'A part, decoded, with its type and file name'),
  params: PartParams,
  querystring: mailboxQuery(BY_NUMBER),
  response: { ...contentResponses('*/*'), ...mailboxProblems(413, 416) },
};

const convertSchema = {
  ...about('convertPart', 'An image in another type or size, or text as `text/plain` in UTF-8'),
  params: Type.Object({ ...PartParams.properties, type: text('text'), subtype: text('plain') }),
  querystring: BoundsQuery,
  response: { ...contentResponses('*/*'), ...mailboxProblems(413, 415, 416) },
};

const anyPathSchema = {
  hide: true,
  params: Type.Object({ ...MessageParams.properties, '*': Type.String() }),
  querystring: BoundsQuery,
};

export const fileOf = (part: BodyPart): FileFacts => ({
  type: part.type,
  charset: part.parameters.get('charset'),
  filename: downloadNameOf(part),
  isInline: part.disposition?.type !== 'attachment',
});

/** `path` is what follows `body/`. */
async function sendPart(
  reply: FastifyReply,
  given: MailboxRef,
  uid: number,
  path: string,
  { width, height }: ImageBounds,
) {
  const [, numbers, target] = PATH.exec(path) ?? [];
  if (!numbers)
    throw invalidRequest('body/ must be followed by a part such as 2 or 1/2, and optionally convert/TYPE/SUBTYPE.');
  if (!target && (width || height)) throw invalidRequest('width and height need convert/image/TYPE after the part.');
  const { ref, part, content } = await findContent(given, uid, numbers.replaceAll('/', '.'));
  const etag = etagOf(ref, uid, part.part, target, width, height);
  if (target) {
    const converted = convertPart(part, content, target, { width, height }, ref.context);
    return sendContent(reply, converted.content, { ...converted, isInline: true }, etag);
  }
  return sendContent(reply, content, fileOf(part), etag);
}

export function addPartRoutes(app: TypedApp): void {
  app.route({
    config: READ,
    method: METHODS,
    url: `${BODY_URL}/:part`,
    schema: partSchema,
    handler: (request, reply) => sendPart(reply, mailboxOf(request), request.params.uid, request.params.part, {}),
  });

  app.route({
    config: READ,
    method: METHODS,
    url: `${BODY_URL}/:part/convert/:type/:subtype`,
    schema: convertSchema,
    handler(request, reply) {
      const { uid, part, type, subtype } = request.params;
      return sendPart(reply, mailboxOf(request), uid, `${part}/convert/${type}/${subtype}`, request.query);
    },
  });

  // The binding writes part 1.2 as body/1/2, which OpenAPI has no way to describe.
  app.route({
    config: READ,
    method: METHODS,
    url: `${BODY_URL}/*`,
    schema: anyPathSchema,
    handler: (request, reply) =>
      sendPart(reply, mailboxOf(request), request.params.uid, request.params['*'], request.query),
  });
}
