import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError, hasCode } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import type { UploadState } from '../../mail/uploads/upload.js';
import { nodeOfUpload } from '../../mail/uploads/uploads.js';
import { contextOf, requireLogin } from '../account/authentication.js';
import { refuseUncheckedConditions } from '../account/etag.js';
import { streamOnce } from '../account/idempotency.js';
import { DRAFT_OR_SEND } from '../account/rights.js';
import { methodNotAllowed } from '../http/error-handler.js';
import { contentLengthOf, contentTypeOf } from '../http/media-types.js';
import type { TypedApp } from '../http/schemas.js';
import { withAndWithoutSlash } from '../http/trailing-slash.js';
import { byteCountIn, fileFactsIn, headersOf, TUS_TYPE, TUS_VERSION } from '../http/tus.js';
import { readUpload } from '../http/upload.js';
import { checkHop } from '../nodes/hop.js';
import { type UploadLocator, uploadHref } from '../nodes/upload-locator.js';
import { createSchema, deleteSchema, headSchema, hiddenSchema, optionsSchema, patchSchema } from './schemas.js';

const METHODS = ['HEAD', 'PATCH', 'DELETE'];

async function checkVersion({ headers }: FastifyRequest, reply: FastifyReply): Promise<void> {
  if (headers['tus-resumable'] === TUS_VERSION) return;
  reply.header('tus-version', TUS_VERSION);
  throw new GatewayError('precondition_failed', `This URL speaks tus, and needs Tus-Resumable: ${TUS_VERSION}.`);
}

function checkType({ headers }: FastifyRequest): void {
  if (contentTypeOf(headers) !== TUS_TYPE)
    throw new GatewayError('unsupported_media_type', `The Content-Type must be ${TUS_TYPE}.`);
}

/** tus 1.0.0, with its extensions creation, creation-with-upload, expiration and termination. */
class TusHandlers {
  constructor(
    private readonly gateway: Gateway,
    private readonly locator: UploadLocator,
  ) {}

  async create(reply: FastifyReply): Promise<{ id: string; state: UploadState }> {
    const { request } = reply;
    const [{ headers }, { uploads, settings }, context] = [request, this.gateway, contextOf(request)];
    const metadata = headers['upload-metadata']?.toString() ?? '';
    const given = { length: byteCountIn(headers, 'Upload-Length'), metadata };
    // Bad metadata fails here, and not after the whole file has been sent.
    fileFactsIn(metadata);
    const size = contentLengthOf(headers);
    if (size !== 0) checkType(request);

    let isKeyed = false;
    let id = await streamOnce<string>(
      reply,
      context,
      { fingerprint: async () => ['uploads', given] },
      async (attempt) => {
        const created = await uploads.create(context.account, given, context.tokenId);
        await attempt?.commit().catch((error) => {
          created.remove();
          throw error;
        });
        isKeyed = attempt !== undefined;
        return created.id;
      },
    );
    if (reply.hasHeader('idempotent-replayed')) {
      try {
        return { id, state: await this.locator.settle(request, id) };
      } catch (error) {
        if (!hasCode(error, 'upload_not_found')) throw error;
      }
      // A client that starts again repeats its headers, and could do nothing with the URL of the lost upload.
      reply.removeHeader('idempotent-replayed');
      ({ id } = await uploads.create(context.account, given, context.tokenId));
    }

    const upload = uploads.find(context.account, id, context.tokenId);
    if (size === 0) return { id, state: upload.state };
    try {
      return { id, state: await upload.append(0, readUpload(request.raw, settings, 'maxLiteral'), size) };
    } catch (error) {
      // Without a key, the client can never learn this upload's URL.
      if (!isKeyed) upload.remove();
      throw error;
    }
  }

  async head(reply: FastifyReply, id: string): Promise<void> {
    if ((await this.locator.forward(reply, id, true)).isAnswered) return;
    await reply.headers(headersOf(await this.#find(reply, id).settle())).send();
  }

  async patch(reply: FastifyReply, id: string): Promise<void> {
    const [{ request }, { nodes, settings }] = [reply, this.gateway];
    checkType(request);
    const offset = byteCountIn(request.headers, 'Upload-Offset');
    if ((await this.locator.forward(reply, id, false)).isAnswered) return;
    // tus-js-client gives up after a 404 here. After a 409 it sends HEAD, whose 404 makes it start again.
    if ((nodeOfUpload(id) ?? nodes.id) !== nodes.id)
      throw new GatewayError('conflict', 'The node that held this upload has gone. Upload the file again.');
    const body = readUpload(request.raw, settings, 'maxLiteral');
    const state = await this.#find(reply, id).append(offset, body, contentLengthOf(request.headers));
    await reply.code(204).headers(headersOf(state)).send();
  }

  async delete(reply: FastifyReply, id: string): Promise<void> {
    if ((await this.locator.forward(reply, id, false)).isAnswered) return;
    // A tus client sends the same headers with every request, so the key may be that of the creation.
    const about = { keyScope: id, fingerprint: async () => 'delete upload' };
    await streamOnce(reply, contextOf(reply.request), about, async (attempt) => {
      const upload = this.#find(reply, id);
      await attempt?.commit();
      upload.remove();
    });
    await reply.code(204).send();
  }

  /** Only for another node, which is composing a message. */
  async content(reply: FastifyReply, id: string): Promise<void> {
    if (!checkHop(reply.request, this.gateway.sealer)) throw methodNotAllowed(reply, METHODS);
    if ((await this.locator.forward(reply, id, true)).isAnswered) return;
    const upload = this.#find(reply, id);
    const [{ bytes, close }, { state }] = [upload.open(), upload];
    reply.headers({ ...headersOf(state), 'content-length': state.length }).type('application/octet-stream');
    await reply.send(Readable.from(bytes, { objectMode: false }).once('close', close));
  }

  #find({ request }: FastifyReply, id: string) {
    const { account, tokenId } = contextOf(request);
    return this.gateway.uploads.find(account, id, tokenId);
  }
}

export function addUploadDiscovery(app: TypedApp, { uploads }: Gateway): void {
  app.options('/uploads', { schema: optionsSchema }, (_request, reply) => {
    reply.code(204).headers({
      'tus-resumable': TUS_VERSION,
      'tus-version': TUS_VERSION,
      'tus-extension': 'creation,creation-with-upload,expiration,termination',
      'tus-max-size': uploads.maxLength,
    });
    reply.send(null);
  });
}

/** `app` must be a scope of its own. */
export function addUploadRoutes(app: TypedApp, gateway: Gateway, locator: UploadLocator): void {
  const tus = new TusHandlers(gateway, locator);
  app.addHook('onRequest', async (_request, reply) => void reply.header('tus-resumable', TUS_VERSION));
  requireLogin(app, gateway);
  app.addHook('onRequest', refuseUncheckedConditions);
  const onRequest = checkVersion;

  // Many tus clients are configured with a trailing slash.
  for (const { url, hide } of withAndWithoutSlash(app, '/uploads')) {
    app.post(url, { config: DRAFT_OR_SEND, schema: { ...createSchema, hide }, onRequest }, async (request, reply) => {
      const { id, state } = await tus.create(reply);
      const href = uploadHref(request, id);
      reply.code(201).headers({ ...headersOf(state), location: href });
      return { href };
    });
  }
  const url = '/uploads/:id';
  app.head(url, { config: DRAFT_OR_SEND, schema: headSchema, onRequest }, ({ params }, reply) =>
    tus.head(reply, params.id),
  );
  app.patch(url, { config: DRAFT_OR_SEND, schema: patchSchema, onRequest }, ({ params }, reply) =>
    tus.patch(reply, params.id),
  );
  app.delete(url, { config: DRAFT_OR_SEND, schema: deleteSchema, onRequest }, ({ params }, reply) =>
    tus.delete(reply, params.id),
  );
  app.get(url, { config: DRAFT_OR_SEND, schema: hiddenSchema, exposeHeadRoute: false }, ({ params }, reply) =>
    tus.content(reply, params.id),
  );
  app.post(url, { config: DRAFT_OR_SEND, schema: hiddenSchema, onRequest }, ({ headers, params }, reply) => {
    const method = headers['x-http-method-override']?.toString().toLowerCase();
    if (method === 'head' || method === 'patch' || method === 'delete') return tus[method](reply, params.id);
    throw methodNotAllowed(reply, METHODS);
  });
}
