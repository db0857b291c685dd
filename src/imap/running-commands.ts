import type { GatewayError } from '../common/errors.js';
import { Monitor } from '../common/monitor.js';
import { StateMachine } from '../common/state-machine.js';
import { protocolError } from './failures.js';
import type { LiteralSink } from './response-reader.js';
import { COMMAND_TRANSITIONS, type CommandState } from './states.js';
import type { StatusResponse, UntaggedResponse } from './wire/parser.js';

export interface CommandListener {
  /** Receives every untagged response while the command runs, whichever command caused it. */
  onUntagged?(response: UntaggedResponse): void;
  claimLiteral?(before: string, size: bigint): LiteralSink | undefined;
  /** Receives the tagged response at once, before the next response is read. */
  onCompleted?(completion: StatusResponse): void;
  /** Returns the line that answers a continuation request (`+`) in AUTHENTICATE or IDLE. */
  onChallenge?(): string | Promise<string>;
}

interface RunningCommand {
  listener: CommandListener;
  state: StateMachine<CommandState>;
  completion?: StatusResponse;
  /** One per command: with a shared monitor, each completion would wake every pipelined command, in quadratic time. */
  monitor: Monitor<GatewayError>;
}

/** The commands of one connection that have not completed, by tag. It routes the server's responses to them. */
export class RunningCommands {
  readonly #byTag = new Map<string, RunningCommand>();
  /** IMAP2bis sends TRYCREATE in an untagged response, ahead of the NO that it explains (RFC 2061). */
  #tryCreate: StatusResponse['code'] | undefined;

  get size(): number {
    return this.#byTag.size;
  }

  add(tag: string, listener: CommandListener): RunningCommand {
    const state = new StateMachine<CommandState>(COMMAND_TRANSITIONS, 'queued');
    const command = { listener, state, monitor: new Monitor<GatewayError>() };
    this.#byTag.set(tag, command);
    return command;
  }

  handleUntagged(response: UntaggedResponse): void {
    if (response.kind === 'status' && response.code?.name === 'TRYCREATE' && this.size > 0)
      this.#tryCreate = response.code;
    for (const { listener } of this.#byTag.values()) listener.onUntagged?.(response);
  }

  /** A `+` either admits a literal, or is a challenge whose answer goes to `writeLine`. */
  handleContinuation(writeLine: (line: string) => void): void {
    const command = [...this.#byTag.values()].find(
      ({ state, listener }) => state.current === 'awaiting-continuation' || listener.onChallenge,
    );
    if (!command) throw protocolError('it sent a continuation request that no command was waiting for');
    if (command.state.current === 'awaiting-continuation') command.state.enter('sending');
    else
      void Promise.resolve(command.listener.onChallenge?.()).then(
        (line) => command.completion ?? writeLine(`${line}\r\n`),
      );
  }

  complete(tag: string, response: StatusResponse): void {
    const command = this.#byTag.get(tag);
    if (!command) throw protocolError('it sent a tagged response with an unknown tag');
    this.#byTag.delete(tag);
    const code = response.status === 'NO' && !response.code && this.#tryCreate;
    this.#tryCreate = undefined;
    command.completion = code ? { ...response, code } : response;
    command.listener.onCompleted?.(command.completion);
    command.monitor.notify();
    const { state } = command;
    if (state.current === 'queued' || state.current === 'sending')
      throw protocolError('it ended a command in the middle of a literal');
    state.enter('completed');
  }

  claimLiteral(before: string, size: bigint): LiteralSink | undefined {
    for (const { listener } of this.#byTag.values()) {
      const sink = listener.claimLiteral?.(before, size);
      if (sink) return sink;
    }
    return undefined;
  }

  failAll(reason: GatewayError): void {
    for (const { monitor } of this.#byTag.values()) monitor.fail(reason);
  }
}
