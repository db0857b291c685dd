import type { Socket } from 'node:net';
import { asGatewayError, type ErrorCode, GatewayError } from '../common/errors.js';
import { Listeners, type Unsubscribe } from '../common/listeners.js';
import { Monitor } from '../common/monitor.js';
import { type Patience, Watchdog } from '../common/watchdog.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { type Capabilities, capabilitiesNamed, IMAP2BIS, offers } from './capabilities.js';
import {
  connectionLost,
  protocolError,
  refusal,
  saidGoodbye,
  serverSilent,
  serverText,
  unreadableResponse,
} from './failures.js';
import { logOutAndClose } from './logout.js';
import { type LiteralSink, ResponseReader } from './response-reader.js';
import { type Progress, readProgress } from './responses/progress.js';
import { asStrings } from './responses/values.js';
import type { Selected } from './selected.js';
import { type Argument, encodeCommand, encodeSeries, type Segment, type StreamedLiteral } from './wire/encoder.js';
import type { Response, StatusResponse, UntaggedResponse } from './wire/parser.js';

export interface CommandListener {
  /** Hears every untagged response while the command runs, whichever command caused it. */
  onUntagged?(response: UntaggedResponse): void;
  claimLiteral?(before: string, size: bigint): LiteralSink | undefined;
  /** Gives the line that answers a `+` in AUTHENTICATE or IDLE. */
  onChallenge?(): string | Promise<string>;
}

interface RunningCommand {
  listener: CommandListener;
  awaitsGoAhead: boolean;
  isSent: boolean;
  completion?: StatusResponse;
  /** Its own, since waking all of many pipelined commands for each one's end takes quadratic time. */
  ending: Monitor<GatewayError>;
}

const MAX_GREETINGS = 16;
const MAX_ALERTS = 5;
// A server may still end a command after its BYE.
const TIME_AFTER_BYE = 250;

/** An IMAP connection that the gateway itself speaks on. Commands may be pipelined. After any failure it is dead. */
export class ImapConnection {
  /** Empty until the server has named them. */
  capabilities: Capabilities = new Set();
  /** What the server has turned on for ENABLE, in upper case. */
  readonly enabled = new Set<string>();
  /** The latest that the server wants its user to be told. */
  alerts: string[] = [];
  /** Undefined where no mailbox can be selected. */
  selected: Selected | undefined;
  readonly #progressListeners = new Listeners<Progress>();
  readonly #unsolicitedListeners = new Listeners<UntaggedResponse>();
  readonly #timingListeners = new Listeners<number>();
  readonly #closeListeners = new Listeners();
  readonly #monitor = new Monitor<GatewayError>();
  readonly #running = new Map<string, RunningCommand>();
  readonly #greetings: Buffer[] = [];
  readonly #reader: ResponseReader;
  readonly #watchdog: Watchdog;
  #lastTag = 0;
  #sending: Promise<unknown> = Promise.resolve();
  #awaitsUpload = false;
  #pausedAt = 0;
  #goodbye: GatewayError | undefined;

  constructor(
    readonly socket: Socket,
    readonly limits: Limits,
  ) {
    this.#reader = new ResponseReader(limits, {
      onResponse: (response, bytes) => this.#dispatch(response, bytes),
      claimLiteral: (before, size) => this.#claimLiteral(before, size),
    });
    const shortest = Math.min(limits.commandTimeout, limits.clientTimeout);
    this.#watchdog = new Watchdog(shortest, () => this.#patience());
    socket.on('data', this.#read).on('drain', this.#monitor.notify).on('close', this.#lost);
  }

  get isOpen(): boolean {
    return !this.#monitor.failure;
  }

  get isImap2bis(): boolean {
    return this.capabilities.has(IMAP2BIS);
  }

  /** Whether mailbox names are UTF-8 rather than modified UTF-7. */
  get speaksUtf8(): boolean {
    const isRev2 = this.enabled.has('IMAP4REV2') || (this.offers('IMAP4REV2') && !this.offers('IMAP4REV1'));
    return isRev2 || this.enabled.has('UTF8=ACCEPT');
  }

  offers(...anyOf: string[]): boolean {
    return offers(this.capabilities, ...anyOf);
  }

  get isBusy(): boolean {
    return this.#running.size > 0;
  }

  /** For how many milliseconds the reader of a claimed literal has held the connection up. */
  get pausedFor(): number {
    return this.socket.isPaused() ? performance.now() - this.#pausedAt : 0;
  }

  /** Reports the server's INPROGRESS responses, for whichever command runs. */
  onProgress(listener: (progress: Progress) => void): Unsubscribe {
    return this.#progressListeners.add(listener);
  }

  /** Reports every untagged response, even between commands. */
  onUnsolicited(listener: (response: UntaggedResponse) => void): Unsubscribe {
    return this.#unsolicitedListeners.add(listener);
  }

  /** Reports how long each command took to complete. */
  onCommandTimed(listener: (milliseconds: number) => void): Unsubscribe {
    return this.#timingListeners.add(listener);
  }

  /** Called once, when the connection is closed, lost or detached. Not called if that has happened already. */
  onClose(listener: () => void): Unsubscribe {
    return this.#closeListeners.add(listener);
  }

  /** The server's first lines, as it sent them. */
  async greeting(): Promise<Buffer> {
    await this.#monitor.until(() => this.#greetings.length > 0);
    return Buffer.concat(this.#greetings);
  }

  /** Gives the tagged response, whatever its status. */
  async attempt(command: readonly Argument[], listener: CommandListener = {}): Promise<StatusResponse> {
    if (this.#goodbye) throw this.#goodbye;
    if (this.#monitor.failure) throw this.#monitor.failure;
    const tag = `g${++this.#lastTag}`;
    const segments = encodeCommand(tag, command, !this.isImap2bis);
    const running: RunningCommand = { listener, awaitsGoAhead: false, isSent: false, ending: new Monitor() };
    if (!this.isBusy) this.#watchdog.progress();
    this.#running.set(tag, running);
    // Half a command can be neither finished nor taken back, so any failure to send ends the connection.
    this.#sending = this.#sending.then(() => this.#send(running, segments)).catch((error) => this.destroy(error));
    const sentAt = performance.now();
    await running.ending.until(() => running.completion !== undefined);
    this.#timingListeners.emit(performance.now() - sentAt);
    return running.completion as StatusResponse;
  }

  /** Like `attempt`, but NO and BAD throw. */
  async run(
    command: readonly Argument[],
    listener?: CommandListener,
    unexplained?: ErrorCode,
  ): Promise<StatusResponse> {
    const completion = await this.attempt(command, listener);
    if (completion.status !== 'OK') throw refusal(completion, unexplained);
    return completion;
  }

  /** For back-pressure from the reader of a claimed literal. */
  setPaused(paused: boolean): void {
    if (!this.isOpen || paused === this.socket.isPaused()) return;
    this.#watchdog.progress();
    this.#pausedAt = performance.now();
    if (paused) this.socket.pause();
    else this.socket.resume();
  }

  /** Gives up the socket, paused, with the bytes that were read from it but are no whole response yet. */
  detach(): { socket: Socket; unread: Buffer } {
    if (this.#monitor.failure) throw this.#monitor.failure;
    this.#end(new GatewayError('upstream_closed', 'The connection was handed over.'));
    return { socket: this.socket.pause(), unread: this.#reader.takeUnread() };
  }

  close(): void {
    if (!this.isOpen) return;
    this.#end(new GatewayError('upstream_closed', 'The connection to the mail server was closed.'));
    if (this.isBusy) this.socket.destroy();
    else logOutAndClose(this.socket);
  }

  destroy(error: unknown): void {
    if (!this.isOpen) return;
    this.#end(asGatewayError(error));
    this.socket.destroy();
  }

  #end(reason: GatewayError): void {
    this.#watchdog.stop();
    this.socket.off('data', this.#read).off('drain', this.#monitor.notify).off('close', this.#lost);
    this.#monitor.fail(reason);
    for (const { ending } of this.#running.values()) ending.fail(reason);
    this.#closeListeners.emit();
  }

  readonly #lost = (): void => this.destroy(this.#goodbye ?? connectionLost(this.socket));

  readonly #read = (chunk: Buffer): void => {
    this.#watchdog.progress();
    try {
      this.#reader.read(chunk);
    } catch (error) {
      this.destroy(unreadableResponse(error, this.limits));
    }
    if (this.#goodbye && !this.isBusy) this.#lost();
  };

  async #send(command: RunningCommand, segments: Segment[]): Promise<void> {
    for (const segment of segments) if (!(await this.#sendSegment(command, segment))) return;
  }

  /** False if the command has ended, with its last line or because the server refused a literal. */
  async #sendSegment(command: RunningCommand, { line, literal }: Segment): Promise<boolean> {
    if (this.#monitor.failure) throw this.#monitor.failure;
    if (literal && 'pieces' in literal) return this.#sendSeries(command, encodeSeries(line, literal));
    command.awaitsGoAhead = literal !== undefined;
    command.isSent = literal === undefined;
    this.#write(line);
    if (!literal) return false;
    await this.#monitor.until(() => !command.awaitsGoAhead || command.completion !== undefined);
    if (command.awaitsGoAhead) return false;
    if (Buffer.isBuffer(literal)) this.socket.write(literal);
    else await this.#sendStream(literal);
    return true;
  }

  /** Commands that are sent together leave in one packet. */
  #write(line: Buffer): void {
    const { socket } = this;
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(line);
  }

  async #sendSeries(command: RunningCommand, series: AsyncIterable<Segment>): Promise<boolean> {
    this.#awaitsUpload = true;
    for await (const segment of series) {
      this.#awaitsUpload = false;
      this.#watchdog.progress();
      if (!(await this.#sendSegment(command, segment))) return false;
      this.#awaitsUpload = true;
    }
    this.#awaitsUpload = false;
    this.#watchdog.progress();
    return true;
  }

  async #sendStream({ size, source }: StreamedLiteral): Promise<void> {
    let sent = 0;
    this.#awaitsUpload = true;
    for await (const chunk of source) {
      sent += chunk.length;
      if (sent > size) break;
      this.socket.write(chunk);
      this.#awaitsUpload = false;
      this.#watchdog.progress();
      await this.#monitor.until(() => this.isOpen && !this.socket.writableNeedDrain);
      this.#awaitsUpload = true;
    }
    this.#awaitsUpload = false;
    if (sent !== size) throw new GatewayError('incomplete_upload', `The upload is not the ${size} bytes announced.`);
  }

  #dispatch(response: Response, bytes: Buffer): void {
    if (response.kind === 'continuation') {
      this.#goAhead();
      return;
    }
    const named = response.kind === 'data' ? response : response.code;
    if (named?.name === 'CAPABILITY') this.capabilities = capabilitiesNamed(asStrings(named.values));
    if (named?.name === 'INPROGRESS') this.#progressListeners.emit(readProgress(named));
    if (response.kind === 'status' && named?.name === 'ALERT')
      this.alerts = [...new Set([...this.alerts, serverText(response)])].slice(-MAX_ALERTS);
    if (response.kind === 'data' || response.tag === null) {
      this.selected?.hear(response);
      this.#unsolicitedListeners.emit(response);
    }
    if (response.kind === 'status' && response.tag !== null) this.#complete(response.tag, response);
    else if (response.kind === 'status' && response.status === 'BYE') this.#hearGoodbye(response);
    else if (this.#lastTag === 0) this.#greet(bytes);
    else for (const { listener } of this.#running.values()) listener.onUntagged?.(response);
  }

  #hearGoodbye(bye: StatusResponse): void {
    if (!this.#goodbye && this.isBusy) setTimeout(this.#lost, TIME_AFTER_BYE).unref();
    this.#goodbye ??= saidGoodbye(bye);
  }

  #greet(bytes: Buffer): void {
    if (this.#greetings.push(bytes) > MAX_GREETINGS) throw protocolError('its greeting does not end');
    this.#monitor.notify();
  }

  #complete(tag: string, response: StatusResponse): void {
    const command = this.#running.get(tag);
    if (!command) throw protocolError('it ended a command that was not sent');
    this.#running.delete(tag);
    command.completion = response;
    command.ending.notify();
    this.#monitor.notify();
    if (!command.isSent && !command.awaitsGoAhead) throw protocolError('it ended a command in the middle of a literal');
  }

  #goAhead(): void {
    const command = [...this.#running.values()].find((each) => each.awaitsGoAhead || each.listener.onChallenge);
    if (!command) throw protocolError('it asked for data that no command has');
    if (command.awaitsGoAhead) command.awaitsGoAhead = false;
    else
      void Promise.resolve(command.listener.onChallenge?.()).then(
        (line) => command.completion ?? this.socket.write(`${line}\r\n`),
      );
    this.#monitor.notify();
  }

  #claimLiteral(before: string, size: bigint): LiteralSink | undefined {
    for (const { listener } of this.#running.values()) {
      const sink = listener.claimLiteral?.(before, size);
      if (sink) return sink;
    }
    return undefined;
  }

  #patience(): Patience {
    const { limits } = this;
    if (this.#awaitsUpload || this.socket.isPaused()) {
      const expire = () => this.destroy(limitError('client_timeout', 'The client stalled', limits, 'clientTimeout'));
      return { milliseconds: limits.clientTimeout, expire };
    }
    const milliseconds = this.isBusy ? limits.commandTimeout : Number.POSITIVE_INFINITY;
    return { milliseconds, expire: () => this.destroy(serverSilent(limits)) };
  }
}
