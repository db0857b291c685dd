import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { Client, Dispatcher } from 'undici';
import { KeyedSemaphore, type QueueLimits, Semaphore } from '../../common/semaphore.js';
import { KiB, MINUTE, SECOND } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import type { PushTarget } from '../../config/push-targets.js';
import type { Limits } from '../../config/settings.js';
import { checkedLookup, type Resolve } from './lookup.js';

const MAX_HEADER_BYTES = 16 * KiB;
// An answer's body is read only so that its connection can be used again.
const MAX_BODY_BYTES = 16 * KiB;
const BODY_TIMEOUT = SECOND;
const ORIGIN_SHARE = 1 / 4;

export interface Post {
  url: URL;
  target: PushTarget;
  headers: Record<string, string>;
  body: Buffer;
}

export type Answer = Pick<Dispatcher.ResponseData, 'statusCode' | 'headers'>;

export interface Network {
  resolve: Resolve;
  trust: SecureContext | undefined;
  /** Counts the socket against the node's descriptors. */
  onSocket(socket: Socket): void;
}

/** One socket at a time, to one origin. */
interface Connection {
  origin: string;
  client: Client;
  close(): void;
}

/** A node's connections to receivers. Those in use and those kept alive are within `--max-push-connections` together. */
export class ReceiverConnections {
  readonly #all = new Set<Connection>();
  /** In order of last use. */
  readonly #idle = new Set<Connection>();
  readonly #ofNode: Semaphore;
  readonly #ofOrigin: KeyedSemaphore;
  readonly #queue: QueueLimits;
  #isClosed = false;

  constructor(
    private readonly limits: Limits,
    private readonly network: Network,
  ) {
    this.#ofNode = new Semaphore(limits.maxPushConnections);
    this.#ofOrigin = new KeyedSemaphore(Math.ceil(limits.maxPushConnections * ORIGIN_SHARE));
    this.#queue = {
      // A subscription has one delivery at a time, so the limits on subscriptions bound the queue.
      maxLength: Number.POSITIVE_INFINITY,
      timeoutMs: limits.pushTimeout,
      refusal: () => limitError('overloaded', 'No connection to the receiver was free', limits, 'maxPushConnections'),
    };
  }

  /** Follows no redirect. Rejects as soon as `signal` aborts, and then sends nothing more. */
  post(post: Post, signal?: AbortSignal): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const onAbort = () => reject(signal?.reason);
      signal?.addEventListener('abort', onAbort);
      const send = () => this.#ofNode.run(() => this.#send(post, signal), this.#queue);
      this.#ofOrigin
        .run(post.url.origin, send, this.#queue)
        .then(resolve, reject)
        .finally(() => signal?.removeEventListener('abort', onAbort));
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of this.#all) connection.close();
  }

  async #send({ url, target, headers, body }: Post, signal?: AbortSignal): Promise<Answer> {
    const undici = await import('undici');
    signal?.throwIfAborted();
    if (this.#isClosed) throw new undici.errors.ClientClosedError();
    const connection = this.#takeIdle(url.origin) ?? this.#open(undici, url.origin, target);
    let isLate = false;
    const giveUp = () => {
      isLate = true;
      connection.close();
    };
    const timers = [setTimeout(giveUp, this.limits.pushTimeout)];
    signal?.addEventListener('abort', connection.close);
    try {
      const answer = await connection.client.request({
        method: 'POST',
        path: url.pathname + url.search,
        headers,
        body,
      });
      timers.push(setTimeout(connection.close, BODY_TIMEOUT));
      // The status stands, whatever becomes of the body.
      await answer.body.dump({ limit: MAX_BODY_BYTES }).catch(connection.close);
      if (this.#all.has(connection) && connection.client.stats.connected) this.#idle.add(connection);
      else connection.close();
      return answer;
    } catch (error) {
      connection.close();
      throw isLate ? limitError('upstream_timeout', 'The receiver did not answer', this.limits, 'pushTimeout') : error;
    } finally {
      for (const timer of timers) clearTimeout(timer);
      signal?.removeEventListener('abort', connection.close);
    }
  }

  #takeIdle(origin: string): Connection | undefined {
    const connection = [...this.#idle].findLast((idle) => idle.origin === origin);
    if (connection) this.#idle.delete(connection);
    return connection;
  }

  #open({ Client, buildConnector }: typeof import('undici'), origin: string, target: PushTarget): Connection {
    const [leastUsed] = this.#idle;
    if (this.#all.size >= this.limits.maxPushConnections) leastUsed?.close();

    const { resolve, trust, onSocket } = this.network;
    // Destroying the client would leave a socket that is still connecting.
    const closed = new AbortController();
    const lookup = checkedLookup(target, resolve);
    const dial = buildConnector({ lookup, secureContext: trust, signal: closed.signal, timeout: 0 });
    const client = new Client(origin, {
      connect: (options, done) =>
        dial(options, (...result) => {
          if (result[1]) onSocket(result[1]);
          done(...result);
        }),
      maxHeaderSize: MAX_HEADER_BYTES,
      keepAliveMaxTimeout: MINUTE,
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    const close = () => {
      this.#idle.delete(connection);
      if (!this.#all.delete(connection)) return;
      client.destroy(() => {});
      closed.abort();
    };
    const connection: Connection = { origin, client, close };
    client.on('disconnect', () => this.#idle.has(connection) && close());
    this.#all.add(connection);
    return connection;
  }
}
