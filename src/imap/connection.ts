import type { Socket } from 'node:net';
import { asGatewayError, type ErrorCode, GatewayError } from '../common/errors.js';
import { Listeners, type Unsubscribe } from '../common/listeners.js';
import { Monitor } from '../common/monitor.js';
import { StateMachine } from '../common/state-machine.js';
import { type WaitLimit, Watchdog } from '../common/watchdog.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { NotConnected } from '../upstream/refusals.js';
import { type Capabilities, capabilitiesNamed, IMAP2BIS, isAmong, offers, without } from './capabilities.js';
import { isWrite, type Occasion } from './classify.js';
import type { CommandGuard } from './command-guard.js';
import { CommandWriter } from './command-writer.js';
import { Extensions } from './extensions.js';
import { connectionLost, protocolError, refusal, serverText, serverTimeout, unreadableResponse } from './failures.js';
import { Interruptions } from './interruptions.js';
import { logOutAndClose } from './logout.js';
import type { Precondition } from './precondition.js';
import { MAX_SHORT_LINE, QUIRKS, showsQuirk } from './quirks.js';
import { ResponseReader } from './response-reader.js';
import { type Progress, readProgress } from './responses/progress.js';
import { asStrings } from './responses/values.js';
import { type CommandListener, RunningCommands } from './running-commands.js';
import type { Selected } from './selected.js';
import { type Scheduler, SocketInput } from './socket-input.js';
import { IMAP_TRANSITIONS, type ImapState } from './states.js';
import { type Argument, encodeCommand, syntaxIn } from './wire/encoder.js';
import type { Response, StatusResponse, UntaggedResponse } from './wire/parser.js';

const MAX_GREETINGS = 16;
const MAX_ALERTS = 5;
// A server may still complete a running command after its BYE (RFC 9051 section 7.1.5).
const TIME_AFTER_BYE = 250;

/** An IMAP client connection for the gateway's own commands, which may be pipelined. Any failure closes it for good. */
export class ImapConnection {
  /** Empty until the server has sent a capability list. */
  capabilities: Capabilities = new Set();
  /** The extensions that the server has confirmed with ENABLED, in upper case. */
  readonly enabled = new Set<string>();
  readonly extensions = new Extensions();
  readonly interruptions = new Interruptions();
  /** The most recent ALERT texts, which are meant for the user (RFC 9051 section 7.1). */
  alerts: string[] = [];
  /** Set while a request with a scoped token holds the connection. */
  guard: CommandGuard | undefined;
  /** Set while commands are sent behind a SELECT that they do not wait for. */
  precondition: Precondition | undefined;
  readonly #progressListeners = new Listeners<Progress>();
  readonly #unsolicitedListeners = new Listeners<UntaggedResponse>();
  readonly #timingListeners = new Listeners<number>();
  readonly #closeListeners = new Listeners();
  readonly #state: StateMachine<ImapState>;
  readonly #monitor = new Monitor<GatewayError>();
  readonly #running = new RunningCommands();
  readonly #greetings: Buffer[] = [];
  readonly #reader: ResponseReader;
  readonly #watchdog: Watchdog;
  readonly #writer: CommandWriter;
  readonly #input: SocketInput;
  #selected: Selected | undefined;
  #lastTag = 0;
  #pausedAt = 0;

  /** After STARTTLS the server sends no greeting, so the connection starts as `not-authenticated`. */
  constructor(
    readonly socket: Socket,
    readonly limits: Limits,
    initial: 'greeting' | 'not-authenticated' = 'greeting',
  ) {
    this.#state = new StateMachine<ImapState>(IMAP_TRANSITIONS, initial);
    this.#reader = new ResponseReader(limits, {
      onResponse: (response, bytes) => this.#dispatch(response, bytes),
      claimLiteral: (before, size) => this.#running.claimLiteral(before, size),
    });
    const minTimeoutMs = Math.min(limits.commandTimeout, limits.clientTimeout);
    this.#watchdog = new Watchdog(minTimeoutMs, () => this.#waitLimit());
    // A partly written command can be neither finished nor withdrawn, so any failure to send ends the connection.
    this.#writer = new CommandWriter(socket, this.#monitor, this.#watchdog, (error) => this.destroy(error));
    this.#input = new SocketInput(socket, this.#read);
    socket.on('drain', this.#monitor.notify).on('close', this.#lost);
  }

  get state(): ImapState {
    return this.#state.current;
  }

  get isOpen(): boolean {
    return !this.#state.isFinal;
  }

  /** Why it ended. */
  get failure(): GatewayError | undefined {
    return this.#monitor.failure;
  }

  /** The mailbox of the last SELECT or EXAMINE, even one that is still running or has failed. See its `isOpen`. */
  get selected(): Selected | undefined {
    return this.#selected;
  }

  get isImap2bis(): boolean {
    return this.capabilities.has(IMAP2BIS);
  }

  /** Whether mailbox names are UTF-8 rather than modified UTF-7. */
  get speaksUtf8(): boolean {
    const isRev2 = this.enabled.has('IMAP4REV2') || (this.capabilities.has('IMAP4REV2') && !this.offers('IMAP4REV1'));
    return isRev2 || this.enabled.has('UTF8=ACCEPT');
  }

  /** The advertised capabilities, less those that are disabled or refused. */
  get shownCapabilities(): string[] {
    return without(this.capabilities, this.extensions.off);
  }

  /** Whether any of these is advertised, and neither disabled nor refused. */
  offers(...anyOf: string[]): boolean {
    const { capabilities, extensions } = this;
    const isAdvertised = (name: string) =>
      extensions.off.has('IMAP4REV2') ? capabilities.has(name) : offers(capabilities, name);
    return anyOf.some((name) => isAdvertised(name) && !isAmong(extensions.off, name));
  }

  /** Whether an extension is enabled, and has not been refused since. */
  uses(name: string): boolean {
    return this.enabled.has(name) && !this.extensions.off.has(name);
  }

  get isBusy(): boolean {
    return this.#running.size > 0;
  }

  /** How many milliseconds a slow reader of a streamed literal has kept the socket paused. */
  get pausedFor(): number {
    return this.#input.isHeldByReader ? performance.now() - this.#pausedAt : 0;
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

  /** Call when a login or a SELECT has succeeded. It does nothing if the connection has begun to end meanwhile. */
  enter(state: 'authenticated' | 'selected'): void {
    if (this.isOpen && this.state !== 'logout' && this.state !== state) this.#state.enter(state);
  }

  /** Call before sending a command that leaves the mailbox. `next` receives the untagged responses from then on. */
  leaveMailbox(next?: Selected): void {
    this.#selected = next;
    if (this.state === 'selected') this.#state.enter('authenticated');
  }

  /** The server's first lines, as it sent them. */
  async greeting(): Promise<Buffer> {
    await this.#monitor.until(() => this.#greetings.length > 0);
    return Buffer.concat(this.#greetings);
  }

  /** Sends a command and returns its tagged response, whatever the status. A throttle throws, so no caller misreads it. */
  async attempt(command: readonly Argument[], listener: CommandListener = {}): Promise<StatusResponse> {
    const { guard, precondition, interruptions } = this;
    const obstacle = interruptions.byeError ?? this.#monitor.failure ?? interruptions.pacing?.refusal();
    if (obstacle) throw obstacle;
    guard?.check(command);
    precondition?.check();
    const tag = `g${++this.#lastTag}`;
    let segments = encodeCommand(tag, command, !this.isImap2bis);
    // With its strings as literals, each of the command's lines is short.
    if (
      segments.some(({ line }) => line.length > MAX_SHORT_LINE) &&
      showsQuirk(this.capabilities, QUIRKS.shortCommands)
    )
      segments = encodeCommand(tag, command, true, 0);
    if (!this.isBusy) this.#watchdog.progress();
    const running = this.#running.add(tag, precondition?.filter(listener) ?? listener);
    this.#writer.enqueue(running.state, segments);
    const sentAt = performance.now();
    try {
      await running.monitor.until(() => running.completion !== undefined);
    } catch (error) {
      throw interruptions.errorForCutOff(error, this.#occasionOf(command));
    }
    this.#timingListeners.emit(performance.now() - sentAt);
    const completion = running.completion as StatusResponse;
    const error =
      completion.status === 'OK' ? undefined : interruptions.errorFor(completion, this.#occasionOf(command));
    if (error instanceof NotConnected) this.destroy(error);
    if (error) throw error;
    precondition?.check();
    if (completion.status !== 'OK') this.extensions.noteRefusal(command, completion);
    return completion;
  }

  /** Like `attempt`, but NO and BAD throw, and so does an OK for only some of the messages (RFC 9738). */
  async run(
    command: readonly Argument[],
    listener?: CommandListener,
    unexplained?: ErrorCode,
  ): Promise<StatusResponse> {
    const completion = await this.attempt(command, listener);
    if (completion.code?.name === 'MESSAGELIMIT') throw refusal(completion);
    if (completion.status !== 'OK') throw refusal(completion, unexplained);
    return completion;
  }

  /** For back-pressure from the reader of a claimed literal. */
  setPaused(paused: boolean): void {
    if (!this.isOpen || paused === this.#input.isHeldByReader) return;
    this.#watchdog.progress();
    this.#pausedAt = performance.now();
    this.#input.hold(paused);
  }

  /** From now on, responses are parsed when `schedule` allows. */
  scheduleReads(schedule: Scheduler): void {
    this.#input.scheduleWith(schedule);
  }

  /** Releases the paused socket, with any bytes already read that do not yet form a whole response. */
  detach(): { socket: Socket; unread: Buffer } {
    if (this.#monitor.failure) throw this.#monitor.failure;
    this.#end('detached', new GatewayError('upstream_closed', 'The connection was handed over.'));
    return { socket: this.socket.pause(), unread: this.#reader.takeUnread() };
  }

  close(): void {
    if (!this.isOpen) return;
    this.#end('closed', new GatewayError('upstream_closed', 'The connection to the mail server was closed.'));
    if (this.isBusy || this.interruptions.pacing?.refusal()) this.socket.destroy();
    else logOutAndClose(this.socket);
  }

  destroy(error: unknown): void {
    if (!this.isOpen) return;
    this.#end('closed', asGatewayError(error));
    this.socket.destroy();
  }

  #end(state: 'closed' | 'detached', reason: GatewayError): void {
    this.#state.enter(state);
    this.#watchdog.stop();
    this.#input.stop();
    this.socket.off('drain', this.#monitor.notify).off('close', this.#lost);
    this.#monitor.fail(reason);
    this.#running.failAll(reason);
    this.#closeListeners.emit();
  }

  readonly #lost = (): void => {
    this.#input.flush();
    this.destroy(this.interruptions.byeError ?? connectionLost(this.socket));
  };

  readonly #read = (chunk: Buffer): void => {
    this.#watchdog.progress();
    try {
      this.#reader.read(chunk);
    } catch (error) {
      this.destroy(unreadableResponse(error, this.limits));
    }
    if (this.state === 'logout' && !this.isBusy) this.#lost();
  };

  #dispatch(response: Response, bytes: Buffer): void {
    if (response.kind === 'continuation') {
      this.#running.handleContinuation((line) => this.socket.write(line));
      this.#monitor.notify();
      return;
    }
    const named = response.kind === 'data' ? response : response.code;
    if (named?.name === 'CAPABILITY') this.capabilities = capabilitiesNamed(asStrings(named.values));
    if (named?.name === 'INPROGRESS') this.#progressListeners.emit(readProgress(named));
    if (response.kind === 'status' && named?.name === 'ALERT')
      this.alerts = [...new Set([...this.alerts, serverText(response)])].slice(-MAX_ALERTS);
    if (response.kind === 'data' || response.tag === null) {
      this.#selected?.update(response);
      this.#unsolicitedListeners.emit(response);
    }
    if (response.kind === 'status' && response.tag !== null) {
      this.#running.complete(response.tag, response);
      this.#monitor.notify();
    } else if (response.kind === 'status' && response.status === 'BYE') this.#handleBye(response);
    else if (this.#lastTag === 0) this.#greet(response, bytes);
    else this.#running.handleUntagged(response);
  }

  #occasionOf([first]: readonly Argument[] = []): Occasion {
    if (this.state === 'greeting' || this.state === 'not-authenticated') return 'login';
    return isWrite(syntaxIn(first)) ? 'write' : 'read';
  }

  #handleBye(bye: StatusResponse): void {
    if (this.interruptions.byeError) return;
    this.interruptions.noteBye(bye, this.#occasionOf());
    if (this.isOpen) this.#state.enter('logout');
    if (this.isBusy) setTimeout(this.#lost, TIME_AFTER_BYE).unref();
  }

  #greet(response: UntaggedResponse, bytes: Buffer): void {
    if (this.#greetings.push(bytes) > MAX_GREETINGS) throw protocolError('its greeting has too many lines');
    if (response.kind === 'status' && response.status === 'PREAUTH') this.enter('authenticated');
    else if (this.state === 'greeting') this.#state.enter('not-authenticated');
    this.#monitor.notify();
  }

  #waitLimit(): WaitLimit {
    const { limits } = this;
    if (this.#writer.awaitsUpload || this.#input.isHeldByReader) {
      const expire = () => this.destroy(limitError('client_timeout', 'The client stalled', limits, 'clientTimeout'));
      return { timeoutMs: limits.clientTimeout, expire };
    }
    const timeoutMs = this.isBusy && !this.#input.isDeferred ? limits.commandTimeout : Number.POSITIVE_INFINITY;
    return { timeoutMs, expire: () => this.destroy(serverTimeout(limits)) };
  }
}
