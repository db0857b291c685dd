import { LemonadeError } from '../../errors.js';
import { SECOND } from '../../time.js';
import { CHUNK_BYTES } from '../pipe.js';
import { WINDOW, type Wire } from '../wire.js';
import { type ControlMessage, receiveBytes, receiveControl } from './counts.js';

export type Message = string | Uint8Array;

/** A WebSocket, or a chunked request that carries the same messages. */
export interface Channel {
  send(message: Message): void;
  close(): void;
  /** The most pending bytes that this channel can send. Beyond that, the stream moves to POST. */
  capacity?: number;
}

export interface ChannelListener {
  onMessage(message: Message): void;
  onLost(reason: unknown): void;
}

export type OpenChannel = (listener: ChannelListener) => Channel;

// Bytes that stay unacknowledged for this long trigger a ping.
const ACK_TIMEOUT_MS = 2 * SECOND;

/**
 * Runs the stream over one channel. `run` returns when the stream ends or exceeds the channel's capacity, and throws if
 * the channel is lost.
 */
export class Link {
  readonly #channel: Channel;
  /** The offset of the next byte to send. Undefined until the gateway has sent its `received` count. */
  #sent: number | undefined;
  #receivedOffset = 0;
  #lastAckSent = 0;
  #hasEnded = false;
  #lost: unknown;
  #quietSince = Date.now();
  #pingedAt: number | undefined;

  constructor(
    private readonly wire: Wire,
    open: OpenChannel,
    private readonly onGreeted: (token: string) => void,
    isResumed: boolean,
  ) {
    if (isResumed) this.#pingedAt = Date.now();
    this.#channel = open({ onMessage: this.#onMessage, onLost: this.#onLost });
  }

  async run(): Promise<void> {
    const { wire } = this;
    const { capacity = Number.POSITIVE_INFINITY } = this.#channel;
    try {
      while (!wire.incoming.isEnded && !(wire.outgoing.size > capacity && this.#sent !== undefined)) {
        if (this.#lost) throw this.#lost;
        if (!wire.failure) this.#send();
        await wire.changed(this.#checkLiveness());
      }
    } catch (error) {
      wire.timeouts.afterFailure(error, Date.now() - this.#quietSince);
      throw error;
    } finally {
      this.#lost ??= true;
      this.#channel.close();
    }
  }

  #send(): void {
    const { incoming, outgoing } = this.wire;
    if (this.#sent === undefined) return;
    const sendLimit = Math.min(outgoing.end, outgoing.start + WINDOW);
    if (this.#sent === outgoing.start && sendLimit > this.#sent) this.#quietSince = Date.now();
    while (this.#sent < sendLimit) {
      const piece = outgoing.slice(this.#sent, Math.min(sendLimit, this.#sent + CHUNK_BYTES / 4));
      this.#sent += piece.length;
      this.#channel.send(piece);
    }
    const isEnding = !this.#hasEnded && outgoing.isEnded && this.#sent === outgoing.end;
    this.#hasEnded ||= isEnding;
    if (isEnding || incoming.start - this.#lastAckSent >= CHUNK_BYTES)
      this.#sendControl(isEnding ? { end: outgoing.end } : {});
  }

  /** Returns the time until the next check. Browsers do not expose WebSocket pings, so the protocol has its own. */
  #checkLiveness(): number | undefined {
    const { timeouts, outgoing } = this.wire;
    const now = Date.now();
    if (this.#pingedAt === undefined) {
      // While the tunnel opens, the caller's connect time-out applies.
      if (this.#sent === undefined) return undefined;
      const left = this.#quietSince + (this.#sent > outgoing.start ? ACK_TIMEOUT_MS : timeouts.keepAliveMs) - now;
      if (left > 0) return left;
      this.#pingedAt = now;
      this.#sendControl({ ping: true });
      timeouts.lengthenKeepAlive();
    }
    if (now - this.#pingedAt < timeouts.responseTimeoutMs) return this.#pingedAt + timeouts.responseTimeoutMs - now;
    throw new LemonadeError('timeout', 'The gateway stopped responding on this connection.');
  }

  /** Acknowledges only bytes that have been consumed, so a stalled reader applies back-pressure to the gateway. */
  #sendControl(more: Partial<ControlMessage>): void {
    this.#lastAckSent = this.wire.incoming.start;
    this.#channel.send(JSON.stringify({ received: this.#lastAckSent, ...more }));
  }

  readonly #onMessage = (message: Message): void => {
    if (this.#lost) return;
    [this.#quietSince, this.#pingedAt] = [Date.now(), undefined];
    try {
      if (typeof message !== 'string') {
        receiveBytes(this.wire, message, this.#receivedOffset);
        this.#receivedOffset += message.length;
        return;
      }
      const control: ControlMessage = JSON.parse(message);
      receiveControl(this.wire, control);
      if (!control.token) return;
      [this.#sent, this.#receivedOffset] = [control.received, this.wire.incoming.start];
      this.#sendControl({});
      this.onGreeted(control.token);
    } catch (error) {
      this.#onLost(error);
    }
  };

  readonly #onLost = (reason: unknown): void => {
    this.#lost ??= reason;
    this.wire.notify();
  };
}
