import { once } from 'node:events';
import {
  type ClientRequest,
  Agent as HttpAgent,
  request as httpRequest,
  type IncomingMessage,
  type OutgoingHttpHeaders,
  type RequestOptions,
} from 'node:http';
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Peer } from '../../cluster/nodes.js';
import { clientVanished } from '../../common/errors.js';
import { readWhole } from '../../common/streams.js';
import { createTrust } from '../../common/trust.js';
import { KiB, SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { ownerUnavailable, ownerWasLost } from '../../session-tunnels/ownership.js';
import { limitStall } from '../http/common-hooks.js';
import { acceptedCodings } from '../http/compression.js';
import { awaitsContinue, sendContinue } from '../http/expect-continue.js';
import { contentLengthOf } from '../http/media-types.js';
import { abortAfterLastByte } from '../http/streamed-answer.js';
import { readUpload } from '../http/upload.js';
import { checkHop, HOP_HEADER, signHop } from './hop.js';
import { isFromSibling } from './worker-listener.js';

export interface Routing {
  /** The node that must serve the request, or undefined for this one. It is asked again after each failure. */
  locate(isRetry: boolean): Promise<Peer | undefined>;
  /** Whether a second delivery does no harm. */
  isRepeatable: boolean;
}

interface Delivery {
  /** Reads a small body whole, once. Undefined for a body that must be streamed. */
  hold(): Promise<Buffer> | undefined;
  /** Whether the client's `Expect: 100-continue` is passed on. */
  asksFirst: boolean;
  isRepeatable: boolean;
}

const REQUEST_HEADERS =
  /^(?:cookie|authorization|content-(?:type|length)|transfer-encoding|prefer|if-match|idempotency-key|x-http-method-override|(?:lemonade|tus|upload)-.*)$/;
const RESPONSE_HEADERS =
  /^(?:set-cookie|content-.*|cache-control|vary|retry-after|www-authenticate|preference-applied|x-accel-buffering|idempotent-replayed|(?:lemonade|tus|upload)-.*)$/;
const CREDENTIAL_HEADERS = /^(?:cookie|authorization|lemonade-.*|sec-websocket-protocol)$/;
// A body up to this size is held, so that it can go to another node if the owner turns out to be gone.
const MAX_BUFFERED_BYTES = 64 * KiB;
const RETRY_DELAY_MS = 100;
// Shorter than the owner's keep-alive time-out, so a request rarely reuses a connection that the owner is closing.
const KEEP_ALIVE = 30 * SECOND;

const pick = (headers: object, names: RegExp): OutgoingHttpHeaders =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => names.test(name)));

/** Proxies a request to the node that owns its tunnel or upload. From there it goes on only to a sibling worker, once. */
export class Forwarder {
  readonly #agents: { http: HttpAgent; https?: HttpsAgent } = {
    http: new HttpAgent({ keepAlive: true, timeout: KEEP_ALIVE }),
  };

  constructor(private readonly gateway: Gateway) {
    const { redis, ca } = gateway.settings;
    if (redis)
      this.#agents.https = new HttpsAgent({ keepAlive: true, timeout: KEEP_ALIVE, secureContext: createTrust(ca) });
  }

  /** The HTTPS agent exists only with Redis, since there are no peers without it. */
  agentFor({ url }: Peer): HttpAgent | undefined {
    return this.#agents[url.startsWith('https:') ? 'https' : 'http'];
  }

  hopHeaders(request: FastifyRequest): OutgoingHttpHeaders {
    return {
      ...pick(request.headers, REQUEST_HEADERS),
      'accept-encoding': acceptedCodings(request),
      [HOP_HEADER]: signHop(request, this.gateway.sealer),
      'x-request-id': request.id,
    };
  }

  /** Retries until the owner is reached. Returns undefined if this node is, or has become, the owner. */
  async reach<Reached>(
    request: FastifyRequest,
    locate: Routing['locate'],
    attempt: (peer: Peer) => Promise<Reached | undefined>,
  ): Promise<Reached | undefined> {
    const { nodes, sealer, settings } = this.gateway;
    const isSecondHop = checkHop(request, sealer) !== undefined;
    const deadline = Date.now() + settings.leaseTimeout + settings.shutdownTimeout;
    for (let peer = await locate(false); peer; peer = await locate(true)) {
      // A peer with this node's own URL is the previous process at this address.
      const isPredecessor = peer.url === nodes.url;
      // Another machine reaches only the workers' shared address, so the worker that answers there may pass it on.
      const mayForward = !isSecondHop || (peer.isSibling && !isFromSibling(request.raw));
      if (!mayForward && !isPredecessor) throw ownerUnavailable('This tunnel has moved to another node.');
      const reached = isPredecessor || peer.url === '' ? undefined : await attempt(peer);
      if (reached) return reached;
      if (request.raw.socket.destroyed) throw clientVanished();
      if (Date.now() > deadline)
        throw ownerUnavailable('The node that holds this tunnel cannot be reached: check its advertise setting.');
      await sleep(RETRY_DELAY_MS);
    }
    return undefined;
  }

  /**
   * Forwards the request if another node owns its tunnel. Otherwise `body` is the request body, if it was already read.
   */
  async forward(
    reply: FastifyReply,
    { locate, isRepeatable }: Routing,
  ): Promise<{ isAnswered: boolean; body?: Buffer }> {
    const { request } = reply;
    const length = contentLengthOf(request.headers) ?? Number.POSITIVE_INFINITY;
    let held: Promise<Buffer> | undefined;
    const hold = () => {
      if (length <= MAX_BUFFERED_BYTES)
        held ??= readWhole(readUpload(request.raw, this.gateway.settings, 'maxLiteral'));
      return held;
    };
    const answer = await this.reach(request, locate, async (peer) => {
      // Only the owner knows whether the body is wanted.
      const asksFirst = length > 0 && awaitsContinue(request.raw);
      if (!asksFirst) await hold();
      return this.#send(reply, peer, { hold, asksFirst, isRepeatable });
    });
    if (!answer) return { isAnswered: false, body: await held };
    this.#relay(answer, reply);
    return { isAnswered: true };
  }

  /** Sends a request without a body, with the credentials of `request`. Undefined if the peer did not answer. */
  async ask(
    request: FastifyRequest,
    peer: Peer,
    question: { method: 'GET' | 'HEAD'; path: string; headers: OutgoingHttpHeaders },
  ): Promise<IncomingMessage | undefined> {
    const { sealer, settings } = this.gateway;
    const headers = {
      ...pick(request.headers, CREDENTIAL_HEADERS),
      ...question.headers,
      [HOP_HEADER]: signHop(request, sealer, question.method),
      'x-request-id': request.id,
    };
    const hop = this.#open(peer, { ...question, headers, timeout: settings.commandTimeout });
    hop.once('timeout', () => hop.destroy()).end();
    const [answer]: IncomingMessage[] = await once(hop, 'response').catch(() => []);
    return answer;
  }

  close(): void {
    for (const agent of Object.values(this.#agents)) agent.destroy();
  }

  #open(peer: Peer, options: RequestOptions): ClientRequest {
    const { background, nodes, settings } = this.gateway;
    const send = peer.url.startsWith('https:') ? httpsRequest : httpRequest;
    const hop = send(peer.url, { ...options, agent: this.agentFor(peer) });
    // A hung node keeps its connections open but loses its lease, so the lease is polled.
    const checkLease = () => nodes.find(peer.id).then((found) => found ?? hop.destroy());
    const watch = setInterval(() => background.run('check-peer-lease', checkLease()), settings.leaseTimeout / 2);
    // The caller sees an error as a missing response, or as one that is cut short.
    return hop.on('error', () => {}).once('close', () => clearInterval(watch));
  }

  /** Returns the peer's response, or undefined if the request is safe to retry. */
  async #send(
    reply: FastifyReply,
    peer: Peer,
    { hold, asksFirst, isRepeatable }: Delivery,
  ): Promise<IncomingMessage | undefined> {
    const { request } = reply;
    const { settings } = this.gateway;
    const headers = { ...this.hopHeaders(request), ...(asksFirst && { expect: '100-continue' }) };
    const hop = this.#open(peer, { method: request.method, path: request.url, headers });
    const abort = () => hop.destroy();
    reply.raw.once('close', abort);
    hop.once('close', () => reply.raw.off('close', abort));

    let isSent = false;
    let body: Promise<Buffer> | undefined;
    const sendBody = () => {
      isSent = true;
      sendContinue(request.raw);
      body = hold();
      if (body) body.then((bytes) => hop.end(bytes), abort);
      else request.raw.pipe(hop).flushHeaders();
    };
    const begin = () => (asksFirst ? hop.once('continue', sendBody).flushHeaders() : sendBody());
    hop.once('socket', (socket: Socket) => {
      if (!socket.connecting) return void begin();
      const timer = setTimeout(abort, settings.connectTimeout);
      hop.once('close', () => clearTimeout(timer));
      socket.once(peer.url.startsWith('https:') ? 'secureConnect' : 'connect', () => {
        clearTimeout(timer);
        begin();
      });
    });
    const [answer]: IncomingMessage[] = await once(hop, 'response').catch(() => []);
    // A 503 without these headers comes from a host Fastify application that is closing, so nothing has run.
    const isRejectedUnrun =
      answer?.statusCode === 503 && !answer.headers['lemonade-mode'] && !answer.headers['tus-resumable'];
    // A request whose body was never wanted stays unfinished, so its connection cannot be reused.
    if (!isSent) answer?.once('end', abort);
    if (answer && !(isRejectedUnrun && (body || !isSent))) return answer;
    abort();
    // The failure may be that of the client's upload.
    await body;
    if (!isSent || (body && (isRejectedUnrun || isRepeatable))) return undefined;
    throw request.raw.socket.destroyed ? clientVanished() : ownerWasLost();
  }

  #relay(answer: IncomingMessage, reply: FastifyReply): void {
    const { raw } = reply.hijack();
    const isStreamed = answer.headers['content-length'] === undefined;
    const vary = [reply.getHeader('vary'), answer.headers.vary].filter(Boolean).join(', ');
    raw.writeHead(answer.statusCode ?? 502, {
      ...(reply.getHeaders() as OutgoingHttpHeaders),
      ...pick(answer.headers, RESPONSE_HEADERS),
      ...(vary && { vary }),
    });
    if (isStreamed) raw.flushHeaders();
    // An error leaves the response incomplete, which `close` passes on to the client as an abort.
    answer
      .on('error', () => {})
      .once('close', () => {
        limitStall(raw, this.gateway.settings);
        if (!answer.complete) abortAfterLastByte(raw);
      });
    answer.once('end', () => {
      raw.addTrailers(answer.trailers);
      raw.end();
    });
    answer.pipe(raw, { end: false });
  }
}
