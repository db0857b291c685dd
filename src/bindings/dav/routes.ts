import type { FastifyReply, FastifyRequest } from 'fastify';
import { findMessage } from '../../mail/content/find-content.js';
import { readTree } from '../../mail/mailboxes/tree.js';
import { contextOf } from '../account/authentication.js';
import { etagOf } from '../account/etag.js';
import { ANY_RIGHT, READ, WRITE } from '../account/rights.js';
import { sendContent } from '../account/send-content.js';
import { methodNotAllowed } from '../http/error-handler.js';
import { MESSAGE_TYPE } from '../http/media-types.js';
import type { TypedApp } from '../http/schemas.js';
import { type DavPath, davPathOf } from './paths.js';
import { propfind } from './propfind.js';
import { proppatch } from './proppatch.js';
import { existing, messageAt } from './resources.js';
import { search } from './search.js';
import { mkcol, put, remove, transfer } from './writes.js';

type Handler = (request: FastifyRequest, reply: FastifyReply, place: DavPath) => Promise<FastifyReply>;

const URLS = ['/dav', '/dav/*'];
// OpenAPI cannot describe WebDAV's methods.
const schema = { hide: true };

async function get(request: FastifyRequest, reply: FastifyReply, place: DavPath): Promise<FastifyReply> {
  if (!place.file) {
    existing(await readTree(contextOf(request)), place);
    return reply.type('text/plain').send('This is a WebDAV collection. Open it in a file manager, or send PROPFIND.\n');
  }
  const { ref: given, uid } = await messageAt(contextOf(request), place);
  const { ref, content } = await findMessage(given, uid);
  return sendContent(reply, content, { type: MESSAGE_TYPE, filename: `${uid}.eml`, isInline: false }, etagOf(ref, uid));
}

// HEAD comes first, or Fastify would generate a HEAD route from GET.
const HANDLERS: Record<string, Handler> = {
  HEAD: get,
  GET: get,
  PUT: put,
  DELETE: remove,
  PROPFIND: propfind,
  PROPPATCH: proppatch,
  MKCOL: mkcol,
  COPY: transfer,
  MOVE: transfer,
  SEARCH: search,
};

const READING = ['HEAD', 'GET', 'PROPFIND', 'SEARCH'];
const ALLOWED = ['OPTIONS', ...Object.keys(HANDLERS)];

/** OPTIONS needs no login, since clients send it before they ask for a password. */
export function addDavDiscovery(app: TypedApp): void {
  const headers = { allow: ALLOWED.join(', '), dav: '1', dasl: '<DAV:basicsearch>', 'ms-author-via': 'DAV' };
  for (const url of URLS) app.options(url, { schema }, (_request, reply) => reply.headers(headers).send());
}

export function addDavRoutes(app: TypedApp): void {
  for (const [method, handle] of Object.entries(HANDLERS)) {
    // The handlers read their bodies themselves, whatever type those have.
    if (!app.supportedMethods.includes(method)) app.addHttpMethod(method);
    const handler = async (request: FastifyRequest, reply: FastifyReply) => handle(request, reply, davPathOf(request));
    const config = READING.includes(method) ? READ : WRITE;
    for (const url of URLS) app.route({ method, url, config, schema, handler });
  }
  for (const method of ['POST', 'PATCH', 'LOCK', 'UNLOCK']) {
    if (!app.supportedMethods.includes(method)) app.addHttpMethod(method);
    const handler = (_request: FastifyRequest, reply: FastifyReply) => Promise.reject(methodNotAllowed(reply, ALLOWED));
    for (const url of URLS) app.route({ method, url, config: ANY_RIGHT, schema, handler });
  }
}
