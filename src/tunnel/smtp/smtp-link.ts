import type { Socket } from 'node:net';
import type { GatewayError } from '../../common/errors.js';
import type { Unsubscribe } from '../../common/listeners.js';
import type { Monitor } from '../../common/monitor.js';
import type { SmtpConnection } from '../../smtp/connection.js';
import { ResponseOutput } from '../response-output.js';
import type { ServerSide } from '../types.js';

export interface LinkListener {
  onProgress(): void;
  onRefused(): void;
  close(reason: GatewayError): void;
}

/** The server's side of an SMTP tunnel. SMTP has no unsolicited replies, so nothing is relayed between commands. */
export class SmtpLink implements ServerSide {
  readonly output: ResponseOutput;
  readonly isQuiet = true;
  isMidCommand = false;
  sentClosingReply = false;
  #unsubscribe: Unsubscribe;

  constructor(
    public connection: SmtpConnection,
    private readonly monitor: Monitor,
    private readonly listener: LinkListener,
  ) {
    this.output = new ResponseOutput(() => this.relay());
    this.#unsubscribe = this.#listen();
  }

  get socket(): Socket {
    return this.connection.socket;
  }

  relay(): void {
    this.listener.onProgress();
    this.monitor.notify();
  }

  async show(reply: Buffer): Promise<void> {
    await this.monitor.until(() => !this.output.isFull && !this.monitor.failure);
    const code = Number(reply.toString('latin1', 0, 3));
    if (code >= 400) this.listener.onRefused();
    this.sentClosingReply = code === 421;
    this.listener.onProgress();
    this.output.send(reply);
  }

  /** Switches to another server. Only before login. */
  moveTo(connection: SmtpConnection): void {
    this.close();
    this.connection = connection;
    this.#unsubscribe = this.#listen();
    if (!this.monitor.failure) return;
    this.close();
    throw this.monitor.failure;
  }

  close(): void {
    this.#unsubscribe();
    this.connection.close(!this.isMidCommand);
  }

  #listen(): Unsubscribe {
    return this.connection.onClose((reason) => this.listener.close(reason));
  }
}
