import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { isListedIn } from './cors.js';
import { isWebSocket } from './upgrades.js';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);

function isOwnOrigin(origin: string, { protocol, host }: FastifyRequest): boolean {
  // Behind a proxy that ends TLS, a page on https:// reaches the gateway by plain HTTP.
  const own = [`${protocol}://${host}`, `https://${host}`].filter((url) => URL.canParse(url));
  return origin !== 'null' && own.some((url) => new URL(url).origin === origin);
}

export const originNotAllowed = () =>
  new GatewayError('origin_not_allowed', "This Origin is neither the gateway's own nor listed in the origins setting.");

/** Browsers send cookies and Basic credentials along from any site, so the Origin decides who may write or stream. */
export function guardOrigins(app: FastifyInstance, origins: readonly string[]): void {
  app.addHook('onRequest', (request, _reply, done) => {
    const { origin } = request.headers;
    const isHarmless = origin === undefined || (SAFE_METHODS.has(request.method) && !isWebSocket(request));
    done(
      isHarmless || isListedIn(origins, origin) || isOwnOrigin(origin.toLowerCase(), request)
        ? undefined
        : originNotAllowed(),
    );
  });
}
