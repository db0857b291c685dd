import { asGatewayError, type GatewayError, invalidRequest } from '../../../common/errors.js';
import { parseJson } from '../../../common/json.js';
import { ACK_THRESHOLD_BYTES, WINDOW } from './counted-stream.js';
import type { ResumableStream } from './resumable-streams.js';

export const RESUMABLE = 'lemonade.v1';
export const RESUME_PREFIX = 'resume.';

const MAX_CONTROL_BYTES = 1024;

/** A JSON control message, sent as text. docs/resuming.md describes the protocol. */
interface ControlMessage {
  token?: string;
  received?: number;
  end?: number;
  ping?: boolean;
}

/** A WebSocket, or a chunked request that carries the same messages. */
export interface Channel {
  send(message: string | Buffer): void;
  /** The number of bytes that are queued but not yet sent. */
  backlog(): number;
  close(reason: GatewayError | undefined): void;
  destroy(): void;
}

/** Carries a stream over one channel, until that is lost or another link takes over. */
export class MessageLink {
  /**
   * The offset of the next byte to send. On a resumed link, undefined until the client has sent its `received` count.
   */
  #sent: number | undefined;
  #receivedOffset: number;
  #lastAckSent: number;
  #hasEnded = false;
  #isLinked = true;
  readonly #detach: () => void;

  constructor(
    private readonly channel: Channel,
    private readonly stream: ResumableStream,
    isResumed: boolean,
  ) {
    const { bytes, token } = stream;
    this.#sent = isResumed ? undefined : 0;
    [this.#receivedOffset, this.#lastAckSent] = [bytes.received, bytes.received];
    // The client has moved to another link. This one may be dead, so it is destroyed without a closing handshake.
    this.#detach = stream.attach(() => {
      this.#unlink();
      channel.destroy();
    });
    if (bytes.destroyed) {
      this.#onStreamClosed();
      return;
    }
    // After `finish`, the end has been sent.
    bytes.on('update', this.#send).once('finish', this.#endIfDelivered).once('close', this.#onStreamClosed);
    this.#sendControl({ token, received: this.#lastAckSent });
    this.#send();
  }

  readonly receive = (message: Buffer, isBinary: boolean): void => {
    if (!this.#isLinked || this.stream.bytes.destroyed) return;
    try {
      if (isBinary) {
        this.stream.bytes.receive(message, this.#receivedOffset);
        this.#receivedOffset += message.length;
      } else this.#receiveControl(message);
    } catch (error) {
      this.endStream(asGatewayError(error));
    }
  };

  /** Call when the channel has closed. */
  onChannelClosed(endsStream: boolean): void {
    this.#unlink();
    this.#detach();
    if (endsStream) this.endStream();
  }

  endStream(reason?: GatewayError): void {
    this.stream.failure ??= reason;
    this.stream.bytes.destroy();
  }

  #receiveControl(text: Buffer): void {
    const { bytes } = this.stream;
    const { received, end, ping }: ControlMessage = text.length <= MAX_CONTROL_BYTES ? Object(parseJson(text)) : {};
    if (typeof received !== 'number') throw invalidRequest('A text message must be JSON with a number in received.');
    if (this.#sent === undefined ? received < bytes.acknowledged : received > this.#sent)
      throw invalidRequest('The received count does not match the bytes that were sent.');
    if (this.channel.backlog() > 2 * WINDOW)
      throw invalidRequest('The received count includes bytes that the client has not read.');
    this.#sent ??= received;
    bytes.acknowledge(received);
    if (end !== undefined) bytes.receiveEnd(end);
    this.#endIfDelivered();
    this.#send();
    if (ping) this.#sendControl({ received: this.#lastAckSent });
  }

  readonly #send = (): void => {
    const { bytes } = this.stream;
    if (this.#sent === undefined || bytes.destroyed) return;
    const pending = bytes.pendingFrom(this.#sent);
    this.#sent += pending.length;
    // A browser sees only whole messages, so on a slow link a large one would look like a dead connection.
    for (let start = 0; start < pending.length; start += ACK_THRESHOLD_BYTES) {
      this.channel.send(pending.subarray(start, start + ACK_THRESHOLD_BYTES));
    }
    const end = !this.#hasEnded && this.#sent === bytes.total ? this.#sent : undefined;
    if (end === undefined && bytes.received === this.#lastAckSent) return;
    this.#hasEnded ||= end !== undefined;
    this.#lastAckSent = bytes.received;
    this.#sendControl({ received: this.#lastAckSent, end });
  };

  #sendControl(control: ControlMessage): void {
    this.channel.send(JSON.stringify(control));
  }

  #unlink(): void {
    this.#isLinked = false;
    this.stream.bytes.off('update', this.#send).off('finish', this.#endIfDelivered).off('close', this.#onStreamClosed);
  }

  readonly #endIfDelivered = (): void => {
    if (this.stream.isDelivered) this.endStream();
  };

  readonly #onStreamClosed = (): void => this.channel.close(this.stream.failure);
}
