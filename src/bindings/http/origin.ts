import cors, { type FastifyCorsOptions } from '@fastify/cors';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);

const CROSS_ORIGIN: FastifyCorsOptions = {
  origin: true,
  credentials: true,
  methods: 'GET,HEAD,POST,PUT,PATCH,DELETE,PROPFIND,PROPPATCH,MKCOL,COPY,MOVE,SEARCH',
  exposedHeaders:
    'ETag,Link,Location,Retry-After,Accept-Ranges,Content-Range,Content-Disposition,Content-Security-Policy,' +
    'Tus-Resumable,Tus-Version,Tus-Extension,Tus-Max-Size,Upload-Offset,Upload-Length,Upload-Metadata,Upload-Expires,' +
    'Lemonade-Mode,Lemonade-Status,Lemonade-Error,Lemonade-Token,Lemonade-Protocol,Lemonade-Matched,' +
    'Lemonade-Offset,Lemonade-Received,Lemonade-End,Preference-Applied,Idempotent-Replayed,X-Request-Id',
  maxAge: 600,
};

function isOwnOrigin(origin: string, { protocol, host }: FastifyRequest): boolean {
  // Behind a proxy that ends TLS, a page on https:// reaches the gateway by plain HTTP.
  const own = [`${protocol}://${host}`, `https://${host}`].filter((url) => URL.canParse(url));
  return origin !== 'null' && own.some((url) => new URL(url).origin === origin);
}

export const originNotAllowed = () =>
  new GatewayError('origin_not_allowed', "This Origin is neither the gateway's own nor listed in the origins setting.");

/** Browsers send cookies and Basic credentials along from any site, so the Origin decides who may write or stream. */
export async function guardOrigins(app: FastifyInstance, origins: readonly string[]): Promise<void> {
  const isListed = (origin: string | undefined) => origin !== undefined && origins.includes(origin.toLowerCase());

  // A host application that does CORS itself keeps doing it.
  if (origins.length > 0 && !app.hasRequestDecorator('corsPreflightEnabled')) {
    await app.register(cors, {
      delegator: ({ headers }: FastifyRequest, done: (error: null, options: FastifyCorsOptions) => void) => {
        const preflight = 'access-control-request-method' in headers;
        done(null, isListed(headers.origin) ? { ...CROSS_ORIGIN, preflight } : { origin: false });
      },
    });
  }

  app.addHook('onRequest', (request, _reply, done) => {
    const { origin } = request.headers;
    const isHarmless = origin === undefined || (SAFE_METHODS.has(request.method) && !request.ws);
    done(isHarmless || isListed(origin) || isOwnOrigin(origin.toLowerCase(), request) ? undefined : originNotAllowed());
  });
}
