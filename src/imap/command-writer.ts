import type { Socket } from 'node:net';
import { GatewayError } from '../common/errors.js';
import type { Monitor } from '../common/monitor.js';
import type { StateMachine } from '../common/state-machine.js';
import type { Watchdog } from '../common/watchdog.js';
import type { CommandState } from './states.js';
import { encodeSeries, type Segment, type StreamedLiteral } from './wire/encoder.js';

type Command = StateMachine<CommandState>;

/** Writes commands in order. Each literal waits for the server's continuation request (RFC 9051 section 7.6). */
export class CommandWriter {
  #queue: Promise<unknown> = Promise.resolve();
  #awaitsUpload = false;

  /** `monitor` is notified when a command changes state or the socket drains, and fails with the connection. */
  constructor(
    private readonly socket: Socket,
    private readonly monitor: Monitor,
    private readonly watchdog: Watchdog,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** Whether it is waiting for the HTTP client to supply more of a literal, rather than for the server. */
  get awaitsUpload(): boolean {
    return this.#awaitsUpload;
  }

  enqueue(command: Command, segments: Segment[]): void {
    this.#queue = this.#queue.then(() => this.#send(command, segments)).catch(this.onFailure);
  }

  async #send(command: Command, segments: Segment[]): Promise<void> {
    for (const segment of segments) if (!(await this.#sendSegment(command, segment))) return;
  }

  /** False if nothing more is to be sent: this was the last line, or the server refused the literal. */
  async #sendSegment(command: Command, { line, literal }: Segment): Promise<boolean> {
    if (this.monitor.failure) throw this.monitor.failure;
    if (literal && 'pieces' in literal) return this.#sendSeries(command, encodeSeries(line, literal));
    command.enter(literal ? 'awaiting-continuation' : 'sent');
    this.#write(line);
    if (!literal) return false;
    await this.monitor.until(() => command.current !== 'awaiting-continuation');
    if (command.current === 'completed') return false;
    if (Buffer.isBuffer(literal)) this.socket.write(literal);
    else await this.#sendStream(literal);
    return true;
  }

  /** Corks the socket until the next tick, so that pipelined commands leave in one packet. */
  #write(line: Buffer): void {
    const { socket } = this;
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(line);
  }

  async #sendSeries(command: Command, series: AsyncIterable<Segment>): Promise<boolean> {
    this.#awaitsUpload = true;
    for await (const segment of series) {
      this.#awaitsUpload = false;
      this.watchdog.progress();
      if (!(await this.#sendSegment(command, segment))) return false;
      this.#awaitsUpload = true;
    }
    this.#awaitsUpload = false;
    this.watchdog.progress();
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
      this.watchdog.progress();
      await this.monitor.until(() => !this.monitor.failure && !this.socket.writableNeedDrain);
      this.#awaitsUpload = true;
    }
    this.#awaitsUpload = false;
    if (sent !== size) throw new GatewayError('incomplete_upload', `The upload is not the ${size} bytes announced.`);
  }
}
