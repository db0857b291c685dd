import type { FastifyBaseLogger } from 'fastify';
import { NODE_ID_LENGTH, type Peer } from '../../../cluster/nodes.js';
import { clientVanished, GatewayError } from '../../../common/errors.js';
import type { Gateway } from '../../../gateway.js';
import type { TunnelHandle } from '../../../session-tunnels/tunnels.js';
import { createToken, hashOfToken } from '../../../store/sealer.js';
import type { Tunnel } from '../../../tunnel/tunnel.js';
import type { OpenStreams } from '../../http/open-streams.js';
import { logFailure } from '../../http/problem.js';
import { CountedStream } from './counted-stream.js';

const TOKEN = /^[\w-]{55}$/;

const streamIsGone = () =>
  new GatewayError(
    'outcome_unknown',
    'This stream has ended, or was not resumed in time. Its last commands may have run.',
  );

/** A tunnel that survives its client's disconnects. At most one link is attached at a time. */
export class ResumableStream {
  /** Why the tunnel closed, unless by LOGOUT. */
  failure: GatewayError | undefined;
  #evictLink: (() => void) | undefined;
  #expiry: NodeJS.Timeout | undefined;

  constructor(
    readonly bytes: CountedStream,
    readonly owner: string,
    readonly token: string,
    readonly tunnel: Tunnel,
    private readonly resumeTimeoutMs: number,
  ) {
    this.bytes.once('close', () => clearTimeout(this.#expiry));
  }

  /** Whether the client has acknowledged the last byte. */
  get isDelivered(): boolean {
    return this.bytes.acknowledged === this.bytes.total;
  }

  /** Attaches a link and evicts the previous one. Returns the function that detaches the new link. */
  attach(evict: () => void): () => void {
    const evictEarlier = this.#evictLink;
    this.#evictLink = evict;
    evictEarlier?.();
    if (this.tunnel.isOpen) clearTimeout(this.#expiry);
    return () => {
      if (this.#evictLink !== evict) return;
      this.#evictLink = undefined;
      if (this.tunnel.isOpen) this.expireLater();
    };
  }

  expireLater(): void {
    clearTimeout(this.#expiry);
    this.#expiry = setTimeout(() => this.bytes.destroy(), this.resumeTimeoutMs).unref();
  }
}

/** This node's `lemonade.v1` streams. A token starts with the node's id, so other nodes can find the owner. */
export class ResumableStreams {
  readonly #byHash = new Map<string, ResumableStream>();

  constructor(
    private readonly gateway: Gateway,
    private readonly open: OpenStreams,
  ) {}

  /**
   * The handle is released only when the stream ends, so a stream that awaits its client counts towards `max-sessions`.
   */
  begin(handle: TunnelHandle, owner: string, log: FastifyBaseLogger): ResumableStream {
    const { background, buffers, nodes, settings, store } = this.gateway;
    if (store.isShared) background.run('renew-lease', nodes.keepLease());
    const bytes = new CountedStream(buffers.shareOf(owner).inMemory());
    const stream = new ResumableStream(bytes, owner, nodes.id + createToken(), handle.tunnel, settings.resumeTimeout);
    const { tunnel, token } = stream;
    this.#byHash.set(hashOfToken(token), stream);
    bytes.once('close', () => {
      this.#byHash.delete(hashOfToken(token));
      handle.release();
    });
    const served = handle.serve({ mode: 'websocket', input: bytes, output: bytes });
    const unregister = this.open.add(tunnel);
    void served.then(({ error }) => {
      unregister();
      stream.failure = tunnel.isOpen ? undefined : error;
      if (stream.failure) logFailure(log, stream.failure);
      tunnel.close(clientVanished());
      if (bytes.destroyed) return;
      bytes.end();
      stream.expireLater();
    });
    return stream;
  }

  /** The node that holds the stream. Undefined if that is this node, or the node is gone. */
  async locate(token: string): Promise<Peer | undefined> {
    const { nodes } = this.gateway;
    return TOKEN.test(token) && !token.startsWith(nodes.id) ? nodes.find(token.slice(0, NODE_ID_LENGTH)) : undefined;
  }

  find(token: string): ResumableStream {
    const stream = this.#byHash.get(hashOfToken(token));
    if (!stream || stream.bytes.destroyed) throw streamIsGone();
    return stream;
  }

  close(): void {
    for (const { bytes } of this.#byHash.values()) bytes.destroy();
  }
}
