import type { Socket } from 'node:net';
import { Counts } from '../common/counts.js';
import type { GatewayError } from '../common/errors.js';
import type { Unsubscribe } from '../common/listeners.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { OutOfDescriptors } from './dial.js';

/** An open connection that nobody is using, and that can be opened again when it is needed. */
export interface Evictable {
  account: string;
  /** Must close the socket without waiting for the server. */
  evict(): void;
}

const RETRY_AFTER_SECONDS = 2;
// Connections that the gateway can do without leave the rest of the budget to those that it cannot.
const OPTIONAL_PART = 3 / 4;
// Clients' sockets never take this part of the budget away, or nobody could be served.
const GUARANTEED_PART = 1 / 4;
const CLIENT_SWEEP_INTERVAL = 50;

/**
 * Bounds a node's upstream connections of every kind, and each account's share of them. Idle connections make room,
 * the least recently used first.
 */
export class ConnectionBudget {
  /** Includes those that are being dialled, and those that are closing. */
  #open = 0;
  #clients = 0;
  /** Evicted sockets whose descriptors are about to be free. */
  readonly #closing = new Set<Socket>();
  /** In order of last use. */
  readonly #idle = new Map<Socket, Evictable>();
  readonly #waiters = new Set<() => void>();
  readonly #ofAccount = new Counts();
  #closeIdleTunnel: (account: string) => boolean = () => false;
  #closeIdleClients: (() => void) | undefined;
  #clientsSweptAt = 0;

  /** `maxSockets` is for clients' and upstream sockets together. */
  constructor(
    private readonly limits: Limits,
    private readonly maxSockets: number,
  ) {}

  get usage(): { connections: number; waiters: number } {
    return { connections: this.#open, waiters: this.#waiters.size };
  }

  /** `close` is asked for room when an account has its whole share, and no idle pooled connection. */
  onShareFull(close: (account: string) => boolean): void {
    this.#closeIdleTunnel = close;
  }

  /** `close` ends kept-alive connections that have no request. It is the last resort when descriptors run short. */
  onSocketsShort(close: () => void): void {
    this.#closeIdleClients = close;
  }

  addClient(socket: Socket): void {
    this.#clients++;
    socket.once('close', () => {
      this.#clients--;
      this.#dispatch();
    });
    this.#dispatch();
  }

  /** Offers a connection for eviction, until the returned function is called. */
  offer(socket: Socket, evictable: Evictable): Unsubscribe {
    this.#idle.set(socket, evictable);
    // Not at once: a request of the same account may be waiting for this connection.
    if (this.#waiters.size > 0) setImmediate(() => this.#dispatch());
    return () => void this.#idle.delete(socket);
  }

  /** Closes the least recently used idle connection, of `account` if given. False if there is none. */
  evict(account?: string): boolean {
    for (const [socket, idle] of this.#idle) {
      if (account !== undefined && idle.account !== account) continue;
      this.#idle.delete(socket);
      this.#closing.add(socket);
      socket.once('close', () => {
        this.#closing.delete(socket);
        this.#dispatch();
      });
      idle.evict();
      return true;
    }
    return false;
  }

  /** Waits for room, and counts the socket that `dial` opens until it closes. */
  async open(dial: () => Promise<Socket>, signal: AbortSignal): Promise<Socket> {
    await this.#waitForRoom(signal);
    const release = () => {
      this.#open--;
      this.#dispatch();
    };
    try {
      return (await this.#dialWithDescriptor(dial)).once('close', release);
    } catch (error) {
      release();
      throw error;
    }
  }

  /**
   * Counts a socket against an account's share until it closes, or throws. Call only once the login has succeeded, so
   * that a stranger cannot use up the share.
   */
  charge(socket: Socket, account: string): void {
    if (socket.destroyed) return;
    const { limits } = this;
    const isFull = this.#ofAccount.of(account) >= limits.maxAccountUpstreamConnections;
    if (isFull && !this.evict(account) && !this.#closeIdleTunnel(account)) {
      const what = 'This account has too many connections to the mail server';
      throw limitError('too_many_requests', what, limits, 'maxAccountUpstreamConnections', RETRY_AFTER_SECONDS);
    }
    this.#ofAccount.add(account, 1);
    socket.once('close', () => this.#ofAccount.add(account, -1));
  }

  /** Call before opening a connection that is held for long and only saves time, such as one for IDLE. */
  checkRoomForOptional(): void {
    const room = Math.min(this.limits.maxUpstreamConnections, this.maxSockets - this.#clients);
    if (this.#open - this.#idle.size - this.#closing.size >= room * OPTIONAL_PART) throw this.#refusal();
  }

  get #hasRoom(): boolean {
    const { maxUpstreamConnections: max } = this.limits;
    return this.#open < max && (this.#open + this.#clients < this.maxSockets || this.#open < max * GUARANTEED_PART);
  }

  #refusal(): GatewayError {
    const what = 'This node has no room for another connection to the mail server';
    return limitError('overloaded', what, this.limits, 'maxUpstreamConnections', RETRY_AFTER_SECONDS);
  }

  #waitForRoom(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const admit = () => {
        clearTimeout(timer);
        resolve();
      };
      // The other half of the time-out is left for connecting.
      const timer = setTimeout(() => {
        this.#waiters.delete(admit);
        reject(this.#refusal());
      }, this.limits.connectTimeout / 2);
      this.#waiters.add(admit);
      this.#dispatch();
    });
  }

  #dispatch(): void {
    for (const admit of this.#waiters) {
      if (!this.#hasRoom) break;
      this.#waiters.delete(admit);
      this.#open++;
      admit();
    }
    const wanted = () => this.#open + this.#waiters.size - this.#closing.size;
    const isShortOfSockets = () => wanted() + this.#clients > this.maxSockets;
    while ((wanted() > this.limits.maxUpstreamConnections || isShortOfSockets()) && this.evict());
    if (isShortOfSockets()) this.#sweepClients();
  }

  #sweepClients(): void {
    if (performance.now() - this.#clientsSweptAt < CLIENT_SWEEP_INTERVAL) return;
    this.#clientsSweptAt = performance.now();
    this.#closeIdleClients?.();
  }

  /** Files, or a host application, may have used up descriptors that this budget does not see. */
  async #dialWithDescriptor(dial: () => Promise<Socket>): Promise<Socket> {
    for (;;) {
      try {
        return await dial();
      } catch (error) {
        if (!(error instanceof OutOfDescriptors)) throw error;
        this.evict();
        const [closing] = this.#closing;
        if (!closing) throw error;
        await new Promise((closed) => closing.once('close', closed));
      }
    }
  }
}
