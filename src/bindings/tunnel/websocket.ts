import type { FastifyRequest } from 'fastify';
import Type from 'typebox';
import type { WebSocket } from 'ws';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import type { Protocol } from '../../config/upstreams.js';
import type { Gateway } from '../../gateway.js';
import type { TunnelHandle } from '../../session-tunnels/tunnels.js';
import type { Tunnel } from '../../tunnel/tunnel.js';
import { tunnelOwner } from '../http/body-holder.js';
import { streamTokenOf, upstreamIn } from '../http/identity.js';
import type { OpenStreams } from '../http/open-streams.js';
import { logFailure } from '../http/problem.js';
import { noContent, problems, type TypedApp } from '../http/schemas.js';
import { acceptWebSocket, isWebSocket } from '../http/upgrades.js';
import { splitLargeMessages } from '../http/websocket-splitter.js';
import { CLOSE_TIMEOUT, closeCodeFor, offeredSubprotocols } from '../http/websockets.js';
import type { Forwarder } from '../nodes/forward.js';
import { connectToPeer, joinWebSockets } from '../nodes/forward-websocket.js';
import { TUNNEL_PATHS, UPSTREAM_PARAMETER } from './protocols.js';
import { RESUMABLE, RESUME_PREFIX } from './resumable/message-link.js';
import { serveOverWebSocket } from './resumable/over-websocket.js';
import type { ResumableStreams } from './resumable/resumable-streams.js';
import { streamsOf } from './websocket-streams.js';

export const subprotocolsOf = (protocol: Protocol): string[] => [protocol, 'binary', RESUMABLE];
const MAX_BYTES_BEFORE_LOGIN = MiB;

const schemaOf = (protocol: Protocol) => ({
  tags: ['Tunnels'],
  operationId: protocol === 'imap' ? 'openWebSocket' : 'openSmtpWebSocket',
  summary: `The ${protocol.toUpperCase()} byte stream over a WebSocket`,
  description: `With the subprotocol \`${protocol}\`, \`binary\` or none, or resumable with \`lemonade.v1\`. With a logged-in session it starts logged in.`,
  security: [{}, { cookie: [] }, { bearer: [] }],
  querystring: Type.Object({
    streamToken: Type.Optional(Type.String({ description: 'From `/session/stream-token`.' })),
    ...UPSTREAM_PARAMETER,
  }),
  response: { 101: noContent('The WebSocket is open.'), ...problems(400, 401, 403, 410, 426, 429, 501, 502, 503, 504) },
});

function subprotocolOf(request: FastifyRequest, protocol: Protocol): string | undefined {
  const offered = offeredSubprotocols(request);
  const chosen = offered?.find((name) => subprotocolsOf(protocol).includes(name.toLowerCase()));
  if (offered && !chosen)
    throw invalidRequest(`Offer the subprotocol ${subprotocolsOf(protocol).join(', ')}, or none.`);
  return chosen;
}

/** `serve` takes the socket once it is open. `abandon` cleans up if the upgrade never completes. */
interface Prepared {
  serve(socket: WebSocket): void;
  abandon?(): void;
}

export function addWebSocketRoute(
  app: TypedApp,
  protocol: Protocol,
  gateway: Gateway,
  streams: OpenStreams,
  resumables: ResumableStreams,
  forwarder: Forwarder,
): void {
  const { tunnels, sessions, settings } = gateway;

  function splitFor(tunnel: Tunnel, socket: WebSocket, isResumable: boolean): void {
    function onLarge(bytes: number): void {
      if (tunnel.isLoggedIn || bytes <= MAX_BYTES_BEFORE_LOGIN) return;
      tunnel.close(new GatewayError('too_big', 'Before login, a WebSocket message may hold up to 1 MiB.'));
    }
    splitLargeMessages(socket, settings, { keepsText: isResumable, onLarge });
  }

  async function servePlain(socket: WebSocket, request: FastifyRequest, handle: TunnelHandle): Promise<void> {
    const { tunnel } = handle;
    const { input, output } = streamsOf(socket, settings);
    const served = handle.serve({ mode: 'websocket', input, output });
    const unregister = streams.add(tunnel);

    const { error } = await served;
    const failure = tunnel.isOpen ? undefined : error;
    unregister();
    handle.release();
    if (failure) logFailure(request.log, failure);
    // Discards further input, so that the client's close frame is still read.
    input.removeAllListeners('readable').resume();
    const timer = setTimeout(() => socket.terminate(), failure ? CLOSE_TIMEOUT : settings.clientTimeout).unref();
    socket.once('close', () => clearTimeout(timer));
    output.end(() => socket.close(closeCodeFor(failure), failure?.code));
  }

  async function prepareNew(request: FastifyRequest, isResumable: boolean): Promise<Prepared> {
    const token = await streamTokenOf(request, sessions.records);
    const handle = await tunnels.openDedicated({ protocol, token, upstream: upstreamIn(request), address: request.ip });
    function serve(socket: WebSocket): void {
      splitFor(handle.tunnel, socket, isResumable);
      const owner = tunnelOwner(gateway, token, request.ip);
      if (isResumable) serveOverWebSocket(socket, resumables.begin(handle, owner, request.log), false, settings);
      else void servePlain(socket, request, handle);
    }
    return { serve, abandon: handle.release };
  }

  async function prepareResumed(request: FastifyRequest, token: string): Promise<Prepared> {
    const peer = await forwarder.reach(
      request,
      () => resumables.locate(token),
      (owner) => connectToPeer(request, owner, forwarder, settings),
    );
    if (peer) {
      const serve = (socket: WebSocket) => {
        socket.once('close', streams.add({ isIdle: true, close: () => socket.terminate() }));
        splitLargeMessages(socket, settings, { keepsText: true });
        joinWebSockets(socket, peer, settings);
      };
      return { serve, abandon: () => peer.terminate() };
    }
    const stream = resumables.find(token);
    function serve(socket: WebSocket): void {
      splitFor(stream.tunnel, socket, true);
      serveOverWebSocket(socket, stream, true, settings);
    }
    return { serve };
  }

  app.route({
    method: 'GET',
    url: `${TUNNEL_PATHS[protocol]}/ws`,
    schema: schemaOf(protocol),
    config: { isStream: true },
    async handler(request, reply) {
      if (!isWebSocket(request)) {
        // HTTP/2 forbids the header.
        if (request.raw.httpVersionMajor === 1) reply.header('upgrade', 'websocket');
        throw new GatewayError(
          'upgrade_required',
          'This URL is a WebSocket. Any proxy must forward the Upgrade header.',
        );
      }
      const chosen = subprotocolOf(request, protocol);
      const isResumable = chosen?.toLowerCase() === RESUMABLE;
      const resume = isResumable && offeredSubprotocols(request)?.find((name) => name.startsWith(RESUME_PREFIX));
      // The connection is made before the upgrade, so that a failure still has an HTTP status.
      const prepared = await (resume
        ? prepareResumed(request, resume.slice(RESUME_PREFIX.length))
        : prepareNew(request, isResumable));
      if (chosen) request.raw.headers['sec-websocket-protocol'] = chosen;
      const { socket: transport } = request.raw;
      const abandon = () => prepared.abandon?.();
      if (transport.destroyed) abandon();
      else transport.once('close', abandon);
      return acceptWebSocket(reply, settings, (socket) => {
        prepared.serve(socket);
        transport.off('close', abandon);
      });
    },
  });
}
