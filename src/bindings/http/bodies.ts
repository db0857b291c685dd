import type { Readable } from 'node:stream';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { parseJson } from '../../common/json.js';
import { readWhole } from '../../common/streams.js';
import type { Limits } from '../../config/settings.js';
import { contentLengthOf, contentTypeOf } from './media-types.js';
import { checkUploadSize, readUpload } from './upload.js';

// `curl -d` labels its body as a form, and `fetch` as plain text.
export const MAY_BE_JSON = /^(?:application\/(?:.+\+)?json|application\/x-www-form-urlencoded|text\/plain|)$/;

/** Bodies in `app` are JSON. */
export function acceptJsonBodies(app: FastifyInstance, limits: Limits): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', async ({ headers }: FastifyRequest, body: Readable) => {
    const length = contentLengthOf(headers);
    if (length === 0) return undefined;
    if (!MAY_BE_JSON.test(contentTypeOf(headers))) {
      throw new GatewayError('unsupported_media_type', 'The Content-Type must be application/json.');
    }
    checkUploadSize(length ?? 0, limits, 'maxJsonBody');
    const bytes = await readWhole(readUpload(body, limits, 'maxJsonBody'));
    return bytes.length === 0 ? undefined : parseJson(bytes);
  });
}

/** Bodies in `app` are left for their routes to stream. */
export function acceptStreamedBodies(app: FastifyInstance): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, body, done) => done(null, body));
}
