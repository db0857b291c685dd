import type { FastifyReply, FastifyRequest, HTTPMethods } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { hidesCookie, ignoresBasic, setSessionCookie } from './identity.js';
import { STATUS_OF_ERROR, sendProblem, toGatewayError } from './problem.js';

const METHODS: HTTPMethods[] = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];
const BEARER = 'Bearer realm="lemonade-gateway"';
const BASIC = 'Basic realm="lemonade-gateway", charset="UTF-8"';

export function handleError(thrown: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const error = toGatewayError(thrown);
  if (error.code === 'session_ended' && !hidesCookie(request)) setSessionCookie(reply, null);
  if (STATUS_OF_ERROR[error.code] === 401) {
    // A Basic challenge would put the browser's own login box over a page that calls the gateway from a script.
    const offersBasic =
      error.code !== 'session_ended' &&
      error.code !== 'token_refused' &&
      request.headers['sec-fetch-dest'] !== 'empty' &&
      !ignoresBasic(request);
    reply.header('www-authenticate', offersBasic ? `${BASIC}, ${BEARER}` : BEARER);
  }
  return sendProblem(reply, error);
}

export function methodNotAllowed(reply: FastifyReply, allowed: string[]): GatewayError {
  reply.header('allow', allowed.join(', '));
  return new GatewayError('method_not_allowed', `This URL takes ${allowed.join(', ')}, not ${reply.request.method}.`);
}

/** Unlike Fastify's default handler, this does not log the URL, which may hold a token. */
export function handleNotFound(request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const isRouted = (method: HTTPMethods) => {
    const route = request.server.findRoute({ method, url: request.url });
    // The route for long mailbox names has only a wildcard, and matches anything.
    return route !== null && Object.keys(route.params).join() !== '*';
  };
  const allowed = METHODS.filter(isRouted);
  const notFound = new GatewayError('not_found', 'There is nothing at this URL. /openapi.json lists those that exist.');
  return sendProblem(reply, allowed.length > 0 ? methodNotAllowed(reply, allowed) : notFound);
}
