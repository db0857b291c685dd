import type { FastifyInstance } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import type { Binding } from '../../config/bindings.js';
import { mountPath } from './mount-path.js';

// An SMTP tunnel belongs both to `smtp` and to its transport.
const PATHS: Record<Binding, RegExp> = {
  post: /^\/lemonade(?:\/smtp)?$/,
  websocket: /^\/lemonade(?:\/smtp)?\/ws$/,
  soap: /^\/lemonade(?:\/smtp)?\/soap$/,
  smtp: /^\/lemonade\/smtp(?:\/|$)/,
  webdav: /^\/dav(?:\/|$)/,
  rest: /^\/(?:mail|messages|threads|changes|drafts|ticket)(?:\/|$)/,
  events: /^\/events$/,
  uploads: /^\/uploads(?:\/|$)/,
  outbox: /^\/outbox$/,
};

/** The binding in `disabled` that turns off a path, which is relative to the gateway. */
export function disabledBindingAt(path: string, disabled: readonly Binding[]): Binding | undefined {
  // A stream of either transport resumes here.
  if (path === '/lemonade/resume') return disabled.includes('websocket') ? disabled.find(isPost) : undefined;
  return disabled.find((binding) => PATHS[binding].test(path));
}

const isPost = (binding: Binding) => binding === 'post';

/** Must come before any login, so that a disabled binding cannot be used to try passwords. */
export function refuseDisabledBindings(app: FastifyInstance, disabled: readonly Binding[]): void {
  if (disabled.length === 0) return;
  app.addHook('onRequest', (request, _reply, done) => {
    // The route's own URL is the same however the request spells it.
    const route = request.routeOptions.url;
    const url = route === undefined || request.is404 ? request.url.replace(/\?.*/s, '') : route;
    const binding = disabledBindingAt(url.slice(mountPath(request).length), disabled);
    done(binding && new GatewayError('not_found', `The ${binding} binding is turned off (disable-bindings).`));
  });
}
