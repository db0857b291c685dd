import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify';

const IN_HOST = Symbol('lemonade-gateway in a host application');
// Never sent. A compressor leaves an answer alone if it has a coding already.
const PLACEHOLDER_CODING = 'x-unchanged';

export const isInHost = (app: FastifyInstance): boolean => IN_HOST in app;

type HookName = 'onRequest' | 'preHandler' | 'onSend';
type Hook<Name extends HookName> = Exclude<NonNullable<RouteOptions[Name]>, unknown[]>;

/**
 * Gives each later route of `app` a hook that runs after all of a host application's. Those of the application run
 * before a route's own, whenever they were added, and plugins such as @fastify/rate-limit append theirs to the route.
 */
export function addLastHook<Name extends HookName>(app: FastifyInstance, name: Name, hook: Hook<Name>): void {
  app.addHook('onRoute', (route) => void Object.assign(route, { [name]: [route[name] ?? [], hook].flat() }));
}

/**
 * Even for a client that accepts no coding, @fastify/compress may unpack a gzip attachment, or answer 406. Its
 * `compress: false` is no help, since the host's `onRoute` hook has read that option before ours can set it.
 */
function bypassCompression(app: FastifyInstance): void {
  app.addHook('onRoute', (route) => {
    const mark: Hook<'onSend'> = (_request, reply, _payload, done) => {
      if (!reply.hasHeader('content-encoding')) reply.header('content-encoding', PLACEHOLDER_CODING);
      done();
    };
    route.onSend = [mark, route.onSend ?? []].flat();
  });
  addLastHook(app, 'onSend', (_request, reply, _payload, done) => {
    if (reply.getHeader('content-encoding') === PLACEHOLDER_CODING) reply.removeHeader('content-encoding');
    done();
  });
}

/** Removes those of helmet's headers under which a browser would refuse to show a message or its part. */
function allowShowing(reply: FastifyReply, hasOtherOrigins: boolean): void {
  const isSandboxed = /\bsandbox\b/.test(`${reply.getHeader('content-security-policy')}`);
  if (!isSandboxed && !reply.hasHeader('content-disposition')) return;
  const names = [
    // A sandboxed document with an opener policy is a network error in a tab of its own.
    ...(isSandboxed ? ['cross-origin-opener-policy'] : []),
    ...(hasOtherOrigins ? ['x-frame-options', 'cross-origin-resource-policy'] : []),
  ];
  for (const name of names) reply.removeHeader(name).raw.removeHeader(name);
}

/** Marks `app` as part of a host application, and keeps the host's plugins from spoiling its answers. */
export function fitIntoHost(app: FastifyInstance, origins: readonly string[]): void {
  app.decorate(IN_HOST, true);
  bypassCompression(app);
  addLastHook(app, 'onSend', (_request, reply, _payload, done) => {
    allowShowing(reply, origins.length > 0);
    done();
  });
}
