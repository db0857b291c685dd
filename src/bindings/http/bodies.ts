import type { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { parsedJsonCost, parseJson } from '../../common/json.js';
import type { Gateway } from '../../gateway.js';
import { holderUntilAnswered } from './body-holder.js';
import { contentLengthOf, contentTypeOf } from './media-types.js';
import { readWholeBody } from './whole-body.js';

// `curl -d` labels its body as a form, and `fetch` as plain text.
export const MAY_BE_JSON = /^(?:application\/(?:.+\+)?json|application\/x-www-form-urlencoded|text\/plain|)$/;

/** Bodies in `app` are JSON. `ownerOf` says whose memory they take. */
export function acceptJsonBodies(
  app: FastifyInstance,
  { settings: limits, mail: services }: Gateway,
  ownerOf: (request: FastifyRequest) => string,
): void {
  // Fastify does not give a parser the reply, whose end releases the memory.
  const replies = new WeakMap<FastifyRequest, FastifyReply>();
  app.addHook('preParsing', (request, reply, _body, done) => {
    if (contentLengthOf(request.headers) !== 0) replies.set(request, reply);
    done();
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', async (request: FastifyRequest, body: Readable) => {
    const { headers } = request;
    const length = contentLengthOf(headers);
    if (length === 0) return undefined;
    if (!MAY_BE_JSON.test(contentTypeOf(headers))) {
      throw new GatewayError('unsupported_media_type', 'The Content-Type must be application/json.');
    }
    const holder = holderUntilAnswered(replies.get(request) as FastifyReply, { limits, services }, ownerOf(request));
    const { bytes } = await readWholeBody(body, holder, { length, limit: 'maxJsonBody', costOf: parsedJsonCost });
    return bytes.length === 0 ? undefined : parseJson(bytes);
  });
}

/** Bodies in `app` are left for their routes to stream. */
export function acceptStreamedBodies(app: FastifyInstance): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, body, done) => done(null, body));
}
