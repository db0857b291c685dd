import { mailboxArgument } from './command-guard.js';
import { hasCondstore } from './commands/select.js';
import { ImapConnection } from './connection.js';
import { protocolError, refusal } from './failures.js';
import type { CommandListener } from './running-commands.js';
import { checkUidValidity, Selected } from './selected.js';
import { type Argument, syntax } from './wire/encoder.js';
import type { StatusResponse, UntaggedResponse } from './wire/parser.js';
import type { ByteString } from './wire/scanner.js';

/** One mailbox's use of a connection that others use at the same time. */
export interface MailboxView {
  /** For commands that change nothing. Message numbers and `$` do not last from one command to the next. */
  connection: ImapConnection;
  /** Sends EXAMINE, unless it has been sent. */
  open(): Promise<Selected>;
}

/** An EXAMINE, and the commands up to the next one. */
interface Turn {
  number: number;
  opened: Promise<Selected>;
}

/**
 * Lets several mailboxes be read in the same round trips. A command is preceded by an EXAMINE of its mailbox wherever
 * another has been examined since. That is safe because a server must complete commands in order where one would affect
 * the result of another (RFC 9051 section 5.5).
 */
export class MailboxPipeline {
  #sent = 0;
  /** The commands in flight, the oldest first. */
  readonly #running = new Set<{ number: number }>();
  #isOutOfOrder = false;
  #lastResponse: UntaggedResponse | undefined;
  #lastOwner = 0;

  constructor(private readonly connection: ImapConnection) {}

  /** The server has broken that rule, and the connection has been closed. */
  get isOutOfOrder(): boolean {
    return this.#isOutOfOrder;
  }

  viewOf(wireName: ByteString, expectedUidValidity?: number): MailboxView {
    let uidValidity = expectedUidValidity;
    let turn: Turn | undefined;
    const own: { selected?: Selected } & Pick<ImapConnection, 'attempt' | 'run'> = {
      selected: undefined,
      attempt: async (command, listener) => {
        if (turn?.number !== this.#sent) turn = examine();
        const { number, opened } = turn;
        const completing = this.#attempt(number, command, listener);
        await Promise.allSettled([opened, completing]);
        // After a refused EXAMINE, the command may have run in the previous mailbox.
        await opened;
        if (this.connection.failure) throw this.connection.failure;
        return completing;
      },
      run: (...args) => ImapConnection.prototype.run.apply(connection, args),
    };
    const examine = (): Turn => {
      const [number, earlier] = [++this.#sent, turn?.opened];
      const opened = Promise.all([this.#examine(number, wireName), earlier]).then(([selected]) => {
        checkUidValidity(uidValidity, selected.state.uidValidity);
        uidValidity = selected.state.uidValidity;
        own.selected = selected;
        return selected;
      });
      return { number, opened };
    };
    const connection: ImapConnection = new Proxy(this.connection, {
      get(shared, key) {
        if (Object.hasOwn(own, key)) return Reflect.get(own, key);
        const value = Reflect.get(shared, key);
        return typeof value === 'function' ? value.bind(shared) : value;
      },
    });
    function open(): Promise<Selected> {
      turn ??= examine();
      return turn.opened;
    }
    return { connection, open };
  }

  async #examine(number: number, wireName: ByteString): Promise<Selected> {
    const selected = new Selected(wireName);
    // The connection's own record gets every mailbox's responses, so it never counts as opened.
    this.connection.leaveMailbox(new Selected(wireName));
    const command = [syntax('EXAMINE'), mailboxArgument(wireName)];
    if (hasCondstore(this.connection)) command.push(syntax('(CONDSTORE)'));
    const completion = await this.#attempt(number, command, { onUntagged: (response) => selected.update(response) });
    if (completion.status !== 'OK') throw refusal(completion);
    selected.state.isReadOnly = true;
    if (!hasCondstore(this.connection)) selected.state.highestModseq = null;
    return selected;
  }

  async #attempt(number: number, command: readonly Argument[], listener?: CommandListener): Promise<StatusResponse> {
    const onUntagged = (response: UntaggedResponse) => {
      // Every running command is told of a response, the oldest first. It belongs to that one's turn.
      if (response !== this.#lastResponse) [this.#lastResponse, this.#lastOwner] = [response, number];
      if (this.#lastOwner === number) listener?.onUntagged?.(response);
    };
    const entry = { number };
    this.#running.add(entry);
    // At once, since several completions may be read before any promise settles.
    const onCompleted = () => {
      // The responses to a command that overtakes an earlier turn have gone to that turn, so neither result is right.
      const [oldest = entry] = this.#running;
      this.#isOutOfOrder ||= oldest.number < number;
      this.#running.delete(entry);
    };
    const completion = await this.connection
      .attempt(command, { onUntagged, onCompleted })
      .finally(() => this.#running.delete(entry));
    if (!this.#isOutOfOrder) return completion;
    const error = protocolError('it completed commands out of order');
    this.connection.destroy(error);
    throw error;
  }
}
