import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { handleNotFound } from './error-handler.js';
import { isInHost } from './host.js';
import { varyBy } from './vary.js';

// @fastify/cors can be registered only once in an application, and a host may want it for its own routes.

const METHODS = 'GET,HEAD,POST,PUT,PATCH,DELETE,PROPFIND,PROPPATCH,MKCOL,COPY,MOVE,SEARCH';
const EXPOSED_HEADERS =
  'ETag,Link,Location,Retry-After,Accept-Ranges,Content-Range,Content-Disposition,Content-Security-Policy,' +
  'Tus-Resumable,Tus-Version,Tus-Extension,Tus-Max-Size,Upload-Offset,Upload-Length,Upload-Metadata,Upload-Expires,' +
  'Lemonade-Mode,Lemonade-Status,Lemonade-Error,Lemonade-Token,Lemonade-Protocol,Lemonade-Matched,' +
  'Lemonade-Offset,Lemonade-Received,Lemonade-End,Preference-Applied,Idempotent-Replayed,X-Request-Id';
const MAX_AGE_SECONDS = 600;

export const isListedIn = (origins: readonly string[], origin: string | undefined): boolean =>
  origin !== undefined && origins.includes(origin.toLowerCase());

/** Sets the headers, and returns true if it has answered a preflight. */
function applyCors({ method, headers }: FastifyRequest, reply: FastifyReply, origins: readonly string[]): boolean {
  varyBy(reply, 'Origin');
  if (!isListedIn(origins, headers.origin)) return false;
  reply.headers({
    'access-control-allow-origin': headers.origin,
    'access-control-allow-credentials': 'true',
    'access-control-expose-headers': EXPOSED_HEADERS,
  });
  if (method !== 'OPTIONS' || !headers['access-control-request-method']) return false;
  varyBy(reply, 'Access-Control-Request-Headers');
  const asked = headers['access-control-request-headers'];
  if (asked !== undefined) reply.header('access-control-allow-headers', asked);
  reply.headers({ 'access-control-allow-methods': METHODS, 'access-control-max-age': MAX_AGE_SECONDS });
  reply.code(204).header('content-length', '0').send();
  return true;
}

/**
 * The same policy as a route's options for a host's @fastify/cors. Its hook may run first, so it can answer a preflight
 * before the host asks for a login, and let a page read the host's refusals.
 */
const optionsForHost = (origins: readonly string[]) => ({
  origin: (origin: string | undefined, done: (error: null, isAllowed: boolean) => void) =>
    done(null, isListedIn(origins, origin)),
  credentials: true,
  methods: METHODS,
  allowedHeaders: null,
  exposedHeaders: EXPOSED_HEADERS,
  maxAge: MAX_AGE_SECONDS,
  preflight: true,
  preflightContinue: false,
});

// WebDAV and tus answer OPTIONS themselves.
const PASS_OPTIONS_ON = { strictPreflight: false, preflightContinue: true };

/**
 * Lets pages of `origins` use the later routes of `app`. Without any, a host application's policy stays in force.
 * Returns the function that adds the routes for preflights, to be called once all others exist.
 */
export function allowOrigins(app: FastifyInstance, origins: readonly string[]): (scope: FastifyInstance) => void {
  if (origins.length > 0) {
    app.addHook('onRequest', (request, reply, done) => void (applyCors(request, reply, origins) || done()));
  }
  if (!isInHost(app)) return () => {};

  const policy = origins.length > 0 ? optionsForHost(origins) : {};
  const prefix = app.prefix.replace(/\/$/, '');
  const paths = new Set<string>();
  app.addHook('onRoute', (route) => {
    const answersOptions = route.method === 'OPTIONS' && !route.config?.isPreflight;
    route.config = Object.assign({}, route.config, { cors: { ...policy, ...(answersOptions && PASS_OPTIONS_ON) } });
    const path = route.url.slice(prefix.length);
    if (origins.length > 0 && path.length > 1) paths.add(path);
  });
  // Without routes of ours, a preflight would reach the host's route for all OPTIONS, and get the host's policy.
  return (scope) => {
    // Only the gateway's own paths, since a host may have others that begin alike, such as /oauth/token.
    const urls = [...paths];
    // A host without CORS of its own also gets an answer for the paths that have no route.
    if (origins.length > 0 && !scope.hasRequestDecorator('corsPreflightEnabled')) urls.push(prefix ? '/*' : '*');
    for (const url of urls) {
      if (scope.hasRoute({ method: 'OPTIONS', url: prefix + url })) continue;
      scope.options(url, { schema: { hide: true }, config: { isPreflight: true } }, handleNotFound);
    }
  };
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route exists only so that preflights pass through the gateway's hooks. */
    isPreflight?: boolean;
  }
}
