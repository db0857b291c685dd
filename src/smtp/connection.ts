import type { Socket } from 'node:net';
import { asGatewayError, GatewayError } from '../common/errors.js';
import { Listeners, type Unsubscribe } from '../common/listeners.js';
import { Monitor } from '../common/monitor.js';
import { StateMachine, type Transitions } from '../common/state-machine.js';
import { SECOND } from '../common/units.js';
import type { Limits } from '../config/settings.js';
import { connectionLost, serverTimeout } from '../imap/failures.js';
import { type Reply, ReplyReader, smtpProtocolError, textOf } from './reply.js';

/**
 * Commands and replies alternate (RFC 5321 section 4.3.1):
 * - `greeting` and `awaiting-reply`: the server owes a reply.
 * - `ready`: a command may be sent.
 * - `sending`: a command or a message is being written. A reply in this state ends the connection.
 * - `detached`: the socket was handed to a TLS handshake.
 */
export type SmtpState = 'greeting' | 'ready' | 'sending' | 'awaiting-reply' | 'closed' | 'detached';

const TRANSITIONS: Transitions<SmtpState> = {
  greeting: ['ready', 'closed'],
  ready: ['sending', 'closed', 'detached'],
  sending: ['awaiting-reply', 'closed'],
  'awaiting-reply': ['ready', 'closed'],
  closed: [],
  detached: [],
};

type TimeoutSetting = 'commandTimeout' | 'deliveryTimeout';

const QUIT_TIMEOUT_MS = 2 * SECOND;

/** An SMTP connection without pipelining, so each reply belongs to the last command. */
export class SmtpConnection {
  /** The extensions in the last EHLO reply: each keyword with its parameters, all in upper case. */
  extensions = new Map<string, string[]>();
  /** The last successful reply to EHLO. */
  hello: Reply = { code: 250, lines: [''] };
  readonly #state: StateMachine<SmtpState>;
  readonly #closeListeners = new Listeners<GatewayError>();
  readonly #monitor = new Monitor<GatewayError>();
  readonly #reader = new ReplyReader();
  #reply: Reply | undefined;

  /** After STARTTLS the server sends no greeting, so the connection starts as `ready`. */
  constructor(
    readonly socket: Socket,
    private readonly limits: Limits,
    initial: 'greeting' | 'ready' = 'greeting',
  ) {
    this.#state = new StateMachine<SmtpState>(TRANSITIONS, initial);
    socket.on('data', this.#read).on('drain', this.#monitor.notify).on('close', this.#lost);
  }

  get state(): SmtpState {
    return this.#state.current;
  }

  get isOpen(): boolean {
    return !this.#state.isFinal;
  }

  /** Called once, shortly after the connection is closed, lost or detached. */
  onClose(listener: (reason: GatewayError) => void): Unsubscribe {
    return this.#closeListeners.add(listener);
  }

  async reply(timeout?: TimeoutSetting): Promise<Reply> {
    await this.#waitFor(() => this.#reply !== undefined, timeout);
    const reply = this.#reply as Reply;
    this.#reply = undefined;
    return reply;
  }

  /** A string is sent as UTF-8. */
  command(line: string | Buffer): Promise<Reply> {
    const bytes = Buffer.from(line);
    if (bytes.includes('\r') || bytes.includes('\n')) throw new TypeError('an SMTP command holds a line end');
    return this.#send([Buffer.concat([bytes, Buffer.from('\r\n')])]);
  }

  /**
   * Waits up to `deliveryTimeout`: a server may scan a message for minutes, and giving up leaves its delivery in doubt
   * (RFC 5321 section 4.5.3.2.6).
   */
  sendContent(source: AsyncIterable<Buffer>): Promise<Reply> {
    return this.#send(source, 'deliveryTimeout');
  }

  /**
   * Sends a command or a message, and awaits the reply. If `source` throws, the connection is destroyed, so that the
   * server discards the partial message.
   */
  async #send(source: AsyncIterable<Buffer> | Iterable<Buffer>, timeout?: TimeoutSetting): Promise<Reply> {
    if (this.#monitor.failure) throw this.#monitor.failure;
    this.#state.enter('sending');
    try {
      for await (const bytes of source) {
        await this.#waitFor(() => this.isOpen && !this.socket.writableNeedDrain);
        this.socket.write(bytes);
      }
    } catch (error) {
      this.destroy(error);
      if (!this.#reply) throw error;
    }
    if (this.isOpen) this.#state.enter('awaiting-reply');
    return this.reply(timeout);
  }

  async greet(line: string | Buffer): Promise<Reply> {
    const reply = await this.command(line);
    if (reply.code !== 250) return reply;
    this.hello = reply;
    this.extensions = new Map();
    for (const text of reply.lines.slice(1)) {
      const [keyword = '', ...parameters] = text.toUpperCase().trim().split(/[ =]+/);
      this.extensions.set(keyword, [...(this.extensions.get(keyword) ?? []), ...parameters]);
    }
    return reply;
  }

  /** Releases the socket for STARTTLS, and discards any cleartext that is already buffered. */
  detach(): void {
    if (this.#monitor.failure) throw this.#monitor.failure;
    this.#end('detached', new GatewayError('upstream_closed', 'The connection was handed over.'));
    for (this.socket.pause(); this.socket.read() !== null; );
  }

  /** `mayQuit` is false where the server would take QUIT for part of a message or a login. */
  close(mayQuit = true): void {
    if (!this.isOpen) return;
    const canQuit = mayQuit && this.state === 'ready';
    this.#end('closed', new GatewayError('upstream_closed', 'The connection to the mail server was closed.'));
    const { socket } = this;
    if (!canQuit) socket.destroy();
    else {
      const timer = setTimeout(() => socket.destroy(), QUIT_TIMEOUT_MS);
      socket.once('close', () => clearTimeout(timer)).once('data', () => socket.end());
      socket.write('QUIT\r\n');
    }
  }

  destroy(error: unknown): void {
    if (!this.isOpen) return;
    this.#end('closed', asGatewayError(error));
    this.socket.destroy();
  }

  #end(state: 'closed' | 'detached', reason: GatewayError): void {
    this.#state.enter(state);
    this.socket.off('data', this.#read).off('drain', this.#monitor.notify).off('close', this.#lost);
    this.#monitor.fail(reason);
    // Deferred, so that a final reply is handled before the close.
    setImmediate(() => this.#closeListeners.emit(reason));
  }

  async #waitFor(condition: () => boolean, limit: TimeoutSetting = 'commandTimeout'): Promise<void> {
    if (condition()) return;
    const timer = setTimeout(() => this.destroy(serverTimeout(this.limits, limit)), this.limits[limit]);
    await this.#monitor.until(condition).finally(() => clearTimeout(timer));
  }

  readonly #lost = (): void => this.destroy(connectionLost(this.socket));

  readonly #read = (chunk: Buffer): void => {
    try {
      for (const reply of this.#reader.read(chunk)) {
        const closedByServer = () =>
          new GatewayError('upstream_closed', `The mail server ended the connection: ${textOf(reply)}`);
        if (this.state === 'ready')
          throw reply.code === 421
            ? closedByServer()
            : smtpProtocolError('it sent a reply although no command was waiting for one');
        if (this.state === 'sending' && reply.code < 400)
          throw smtpProtocolError('it accepted a message before the whole message was sent');
        this.#reply = reply;
        // The server refused the message early, and would read the rest of it as commands.
        if (this.state === 'sending') throw closedByServer();
        this.#state.enter('ready');
      }
    } catch (error) {
      this.destroy(error);
    }
    this.#monitor.notify();
  };
}
