import type { Socket } from 'node:net';
import type { Monitor } from '../../common/monitor.js';
import type { Limits } from '../../config/settings.js';
import { closedByServer, connectionLost, protocolError, unreadableResponse } from '../../imap/failures.js';
import { logOutAndClose } from '../../imap/logout.js';
import { isBlankLine } from '../../imap/response-reader.js';
import { editCapabilityList } from '../../imap/wire/capability-list.js';
import { type Frame, Framer } from '../../imap/wire/framer.js';
import { parseResponse, type StatusResponse } from '../../imap/wire/parser.js';
import { ResponseOutput } from '../response-output.js';
import type { ServerSide } from '../types.js';

export interface SentCommand {
  readonly tag: string;
  readonly name: string;
  /** Set while it awaits a `+`: whether the client sees that. The `+` for a client's `{n+}` literal is hidden. */
  continuation?: 'show' | 'hide';
  /** The gateway sends its own tagged response instead of the server's. */
  hidesCompletion?: boolean;
  completion?: StatusResponse;
  completionLine?: Buffer;
}

export interface LinkListener {
  editCapabilities(capabilities: string[]): string[];
  /** Sees each frame first, and returns true to keep it from the client. */
  intercept?(frame: Frame): boolean;
  /** The first line of each untagged response that is for the client. */
  onResponse(line: Buffer): void;
  onProgress(): void;
  onRefused(): void;
  onFailure(error: unknown): void;
}

const MAX_IN_FLIGHT = 512;
const [ASTERISK, SPACE, ZERO, NINE] = Buffer.from('* 09') as unknown as [number, number, number, number];

// Responses such as "* 12 FETCH …" are nearly all of the traffic, and need no parsing here.
function isNumberedData(line: Buffer): boolean {
  const third = line[2] ?? 0;
  return line[0] === ASTERISK && line[1] === SPACE && third >= ZERO && third <= NINE;
}

/** The server's side of a tunnel: it relays responses as they are, and knows which commands are in flight. */
export class ServerLink implements ServerSide {
  readonly output = new ResponseOutput(() => this.#resume());
  isMidCommand = false;
  saidBye = false;
  #framer: Framer;
  readonly #inFlight: SentCommand[] = [];
  #unread: Buffer | undefined;

  /** `unread` comes before the socket's own bytes. Nothing is read until the first `relay`. */
  constructor(
    public socket: Socket,
    unread: Buffer,
    private readonly limits: Limits,
    private readonly monitor: Monitor,
    private readonly listener: LinkListener,
  ) {
    this.#framer = new Framer('responses', limits.maxResponseLine);
    this.#unread = unread;
    this.#listen();
  }

  get inFlight(): readonly SentCommand[] {
    return this.#inFlight;
  }

  get isQuiet(): boolean {
    return this.#inFlight.length === 0 && this.output.isBetweenResponses;
  }

  get isMidResponse(): boolean {
    return this.#framer.continuing;
  }

  relay(): void {
    const unread = this.#unread;
    this.#unread = undefined;
    if (unread) this.#read(unread);
    this.#resume();
  }

  /** Whether another command can be sent without waiting. */
  get hasRoom(): boolean {
    return this.#mayBegin && !this.socket.writableNeedDrain;
  }

  /** Sends a command that is one line. Call only while `hasRoom`. */
  sendLine(tag: string, name: string, line: Buffer): void {
    this.#track(tag, name);
    this.socket.write(line);
  }

  /** Call before a command's first bytes are written. */
  async begin(tag: string, name: string): Promise<SentCommand> {
    await this.monitor.until(() => this.#mayBegin);
    return this.#track(tag, name);
  }

  async write(bytes: Buffer | string): Promise<void> {
    if (this.monitor.failure) throw this.monitor.failure;
    if (!this.socket.write(bytes)) await this.monitor.until(() => !this.socket.writableNeedDrain);
  }

  /** Writes a line that the server answers with `+` (true) or by ending the command (false). */
  async writeAndAwaitContinuation(
    command: SentCommand,
    line: Buffer | string,
    continuation: 'show' | 'hide',
  ): Promise<boolean> {
    command.continuation = continuation;
    await this.write(line);
    await this.monitor.until(() => command.continuation === undefined || command.completion !== undefined);
    return command.continuation === undefined;
  }

  async completionOf(command: SentCommand): Promise<StatusResponse> {
    await this.monitor.until(() => command.completion !== undefined);
    return command.completion as StatusResponse;
  }

  /** Relays an untagged response that was intercepted, but that no handler consumed. */
  relayWhole(response: Buffer): void {
    this.listener.onResponse(response);
    this.output.add(editCapabilityList(response, this.listener.editCapabilities), true);
  }

  /** Switches to another server. Only before login. */
  moveTo(socket: Socket): void {
    if (this.monitor.failure) {
      socket.destroy();
      throw this.monitor.failure;
    }
    this.socket.off('close', this.#lost);
    this.close();
    this.socket = socket;
    this.#framer = new Framer('responses', this.limits.maxResponseLine);
    this.#listen();
    this.#resume();
  }

  close(): void {
    this.socket.off('data', this.#read);
    const [command, ...others] = this.#inFlight;
    const isIdling = command?.name === 'IDLE' && command.continuation === undefined && others.length === 0;
    if (this.saidBye || this.isMidCommand || (command && !isIdling)) this.socket.destroy();
    else logOutAndClose(this.socket, isIdling);
  }

  get #mayBegin(): boolean {
    return this.#inFlight.length < MAX_IN_FLIGHT && !this.monitor.failure;
  }

  #track(tag: string, name: string): SentCommand {
    const command = { tag, name };
    if (this.#inFlight.push(command) === 1) this.listener.onProgress();
    return command;
  }

  #listen(): void {
    this.socket.on('data', this.#read).on('drain', this.monitor.notify).on('close', this.#lost);
  }

  readonly #lost = (): void => this.listener.onFailure(connectionLost(this.socket));

  #resume(): void {
    if (this.output.isFull || this.monitor.failure) return;
    this.listener.onProgress();
    this.socket.resume();
    this.monitor.notify();
  }

  readonly #read = (chunk: Buffer): void => {
    this.listener.onProgress();
    try {
      this.output.batch(() => this.#relayFrames(chunk));
    } catch (error) {
      this.listener.onFailure(unreadableResponse(error, this.limits));
      return;
    }
    if (this.output.isFull) this.socket.pause();
    if (this.output.isBetweenResponses) this.monitor.notify();
  };

  #relayFrames(chunk: Buffer): void {
    this.#framer.push(chunk);
    for (let frame = this.#framer.next(); frame; frame = this.#framer.next()) {
      if (this.listener.intercept?.(frame)) continue;
      if (frame.type === 'line' && frame.first && frame.bytes[0] === ASTERISK) this.listener.onResponse(frame.bytes);
      if (frame.type === 'literal') this.output.add(frame.bytes, false);
      else if (!frame.first || isNumberedData(frame.bytes)) this.output.add(frame.bytes, !frame.literal);
      else if (!isBlankLine(frame.bytes)) this.#relayFirstLine(frame.bytes, !frame.literal);
    }
  }

  #relayFirstLine(line: Buffer, endsResponse: boolean): void {
    const show = () => this.output.add(editCapabilityList(line, this.listener.editCapabilities), endsResponse);
    if (line[0] === ASTERISK && !/^\* +BYE\s/i.test(line.toString('latin1', 0, 16))) {
      show();
      return;
    }
    const response = parseResponse(line, this.limits.maxNesting);
    if (response.kind === 'continuation') {
      if (this.#takeContinuation() === 'show') show();
    } else if (response.kind === 'status' && response.tag !== null) {
      if (!this.#complete(response, line)?.hidesCompletion) show();
    } else if (response.kind === 'status' && response.status === 'OK') {
      // The quirk `bareResponseCode`. The client gets a response that it can parse.
      this.output.add(Buffer.concat([Buffer.from('* OK '), line]), endsResponse);
    } else if (response.kind === 'status') {
      show();
      this.saidBye = true;
      if (this.#inFlight[0]?.name !== 'LOGOUT') throw closedByServer(response);
    }
  }

  #takeContinuation(): 'show' | 'hide' {
    const command = this.#inFlight.at(-1);
    const continuation = command?.continuation;
    if (!command || !continuation)
      throw protocolError('it sent a continuation request that no command was waiting for');
    command.continuation = undefined;
    return continuation;
  }

  #complete(response: StatusResponse, line: Buffer): SentCommand | undefined {
    const index = this.#inFlight.findIndex(({ tag }) => tag === response.tag);
    // After a malformed APPEND, Dovecot takes the rest of its line for another command, and complains of that too.
    if (index < 0 && response.status === 'BAD') return undefined;
    if (index < 0) throw protocolError('it sent a tagged response with an unknown tag');
    const [command] = this.#inFlight.splice(index, 1) as [SentCommand];
    command.completion = response;
    command.completionLine = line;
    if (response.status !== 'OK' && !command.hidesCompletion) this.listener.onRefused();
    return command;
  }
}
