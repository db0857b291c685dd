import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { LINGER } from './common-hooks.js';

/** The requests whose clients still wait for `100 Continue`, with the function that sends it. */
const waiting = new WeakMap<IncomingMessage, () => void>();
/** Where gateways are mounted on each server. */
const prefixes = new WeakMap<Server, string[]>();

export const awaitsContinue = (request: IncomingMessage): boolean => waiting.has(request);

export const sendContinue = (request: IncomingMessage): void => waiting.get(request)?.();

/**
 * Node closes the connection after an answer without `100 Continue`. If the client has stopped waiting and is sending,
 * that would reset the connection and could lose the answer. So it is closed in stages (RFC 9112 §9.6).
 */
function closeInStages({ socket }: IncomingMessage): void {
  socket.destroySoon = () => {
    socket.end();
    setTimeout(() => socket.destroy(), LINGER).unref();
  };
}

/** Sends `100 Continue` at the first read of the body, so that any refusal comes before it (RFC 9110 §10.1.1). */
export function continueOnRead(request: IncomingMessage, response: ServerResponse): void {
  const [read, writeHead] = [request.read, response.writeHead];
  waiting.set(request, () => {
    waiting.delete(request);
    response.writeContinue();
  });
  request.read = (size) => {
    sendContinue(request);
    return read.call(request, size);
  };
  response.writeHead = (status: number, ...rest: unknown[]) => {
    // A persistent tunnel begins its answer before it reads.
    if (status < 300) sendContinue(request);
    else if (waiting.delete(request) && request.httpVersionMajor === 1) closeInStages(request);
    return Reflect.apply(writeHead, response, [status, ...rest]);
  };
}

function listenForExpect(server: Server): string[] {
  const mounted: string[] = [];
  prefixes.set(server, mounted);
  server.on('checkContinue', (request, response) => {
    // A host application with a listener of its own decides for all routes.
    if (server.listenerCount('checkContinue') > 1) return;
    if (mounted.some((prefix) => request.url?.startsWith(prefix))) continueOnRead(request, response);
    else response.writeContinue();
    server.emit('request', request, response);
  });
  return mounted;
}

/** Fastify validates the URL only after it has parsed a JSON body. */
function faultInUrl(request: FastifyRequest): Error | undefined {
  const faultIn = (part: 'params' | 'querystring', values: unknown) =>
    (request.getValidationFunction(part)?.(values) as unknown as { error?: Error } | undefined)?.error;
  return faultIn('params', request.params) ?? faultIn('querystring', request.query);
}

/** Takes over from Node, which sends `100 Continue` before any route has seen the request. */
export function deferContinue(app: FastifyInstance): void {
  (prefixes.get(app.server) ?? listenForExpect(app.server)).push(app.prefix.replace(/\/?$/, '/'));
  app.addHook('preParsing', (request, _reply, _body, done) => {
    done(awaitsContinue(request.raw) ? faultInUrl(request) : undefined);
  });
}
