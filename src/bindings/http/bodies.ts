import type { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { parsedJsonCost, parseJson } from '../../common/json.js';
import { KiB } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { addressOwner, holderUntilAnswered } from './body-holder.js';
import { contentLengthOf, contentTypeOf } from './media-types.js';
import { UNREAD_BODY } from './validation.js';
import { isUncounted, readUncounted, readWholeBody } from './whole-body.js';

// `curl -d` labels its body as a form, and `fetch` as plain text.
export const MAY_BE_JSON = /^(?:application\/(?:.+\+)?json|application\/x-www-form-urlencoded|text\/plain|)$/;

// Up to this size, a body is read before a postponed login, so that a host application's `preHandler` can see it.
const MAX_BYTES_BEFORE_LOGIN = 16 * KiB;

const unread = new WeakMap<FastifyRequest, () => Promise<unknown>>();

/** Reads and validates the JSON body, if it has waited for the login. */
export async function readPostponedBody(request: FastifyRequest): Promise<void> {
  const read = unread.get(request);
  if (!read) return;
  request.body = await read();
  const result: unknown = request.getValidationFunction('body')?.(request.body);
  const { error, value = request.body } = Object(result) as { error?: GatewayError; value?: unknown };
  if (error) throw error;
  request.body = value;
}

/** Bodies in `app` are JSON. `ownerOf` says whose memory they take, or gives undefined while the login is postponed. */
export function acceptJsonBodies(
  app: FastifyInstance,
  { settings: limits, mail: services }: Gateway,
  ownerOf: (request: FastifyRequest) => string | undefined,
): void {
  // Fastify does not give a parser the reply, whose end releases the memory.
  const replies = new WeakMap<FastifyRequest, FastifyReply>();
  app.addHook('preParsing', (request, reply, _body, done) => {
    if (!isUncounted(contentLengthOf(request.headers))) replies.set(request, reply);
    done();
  });

  async function readCounted(request: FastifyRequest, body: Readable, length: number | undefined): Promise<Buffer> {
    const owner = ownerOf(request) ?? addressOwner(request);
    const holder = holderUntilAnswered(replies.get(request) as FastifyReply, { limits, services }, owner);
    return (await readWholeBody(body, holder, { length, limit: 'maxJsonBody', costOf: parsedJsonCost })).bytes;
  }

  async function read(request: FastifyRequest, body: Readable, length: number | undefined): Promise<unknown> {
    const bytes = await (isUncounted(length)
      ? readUncounted(body, length, limits, 'maxJsonBody')
      : readCounted(request, body, length));
    return bytes.length === 0 ? undefined : parseJson(bytes);
  }

  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', async (request: FastifyRequest, body: Readable) => {
    const { headers } = request;
    const length = contentLengthOf(headers);
    if (length === 0) return undefined;
    if (!MAY_BE_JSON.test(contentTypeOf(headers))) {
      throw new GatewayError('unsupported_media_type', 'The Content-Type must be application/json.');
    }
    // A client that sends Expect wants to hear of a refusal before it sends the body.
    const isSmall = length !== undefined && length <= MAX_BYTES_BEFORE_LOGIN && headers.expect === undefined;
    if (isSmall || ownerOf(request) !== undefined) return await read(request, body, length);
    unread.set(request, () => read(request, body, length));
    return UNREAD_BODY;
  });
}

/** Bodies in `app` are left for their routes to stream. */
export function acceptStreamedBodies(app: FastifyInstance): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, body, done) => done(null, body));
}
