import type { Monitor } from '../../../common/monitor.js';
import type { Limits } from '../../../config/settings.js';
import { type Capabilities, capabilitiesAnswered, capabilitiesNamed, offers } from '../../../imap/capabilities.js';
import type { Command, Completion, ResponseHandlers, Server } from '../../../imap/extend/extension.js';
import { createExtensions } from '../../../imap/extend/index.js';
import { asStrings } from '../../../imap/responses/values.js';
import { contentLength, type Frame } from '../../../imap/wire/framer.js';
import { parseResponse, type UntaggedResponse } from '../../../imap/wire/parser.js';
import { ImapSyntaxError } from '../../../imap/wire/scanner.js';
import { Refusal } from '../../refusal.js';
import type { ConnectionState } from '../../types.js';
import type { CommandStart } from '../command-line.js';
import type { CommandSender } from '../command-sender.js';
import type { ServerLink } from '../server-link.js';
import { ProgressNotices } from './in-progress.js';
import { OwnCommands } from './own-commands.js';
import { isConsumed, wants } from './response-tap.js';
import { type LogIn, SideConnection } from './side-connection.js';

const MAY_BE_EMULATED = new Set('LIST STATUS SEARCH SORT THREAD FETCH STORE COPY MOVE UID UNSELECT'.split(' '));
const UID_VALIDITY = /^\* +OK +\[UIDVALIDITY (\d+)/i;

/** `text` is the rest of the line after the command name `first`. */
function commandOf(first: string, text: string): Command {
  const [start = '', second] = (first === 'UID' ? /^ *([a-z]+) */i : /^ */).exec(text) ?? [];
  return { name: second ? `${first} ${second.toUpperCase()}` : first, args: text.slice(start.length) };
}

/** Emulates, for one tunnel, the extensions that its server lacks. Created only with `--extend`. */
export class Extender {
  readonly side: SideConnection;
  readonly #extensions = createExtensions();
  readonly #own: OwnCommands;
  readonly #notices: ProgressNotices;
  /** The server's capabilities. Undefined until it has listed them since the login. */
  #capabilities: Capabilities | undefined;
  #hasSideConnection = false;
  #uidValidity: string | undefined;
  #emulatedTag: string | undefined;

  constructor(
    private readonly link: ServerLink,
    private readonly state: ConnectionState,
    private readonly limits: Limits,
    private readonly monitor: Monitor,
    logIn: LogIn,
  ) {
    this.side = new SideConnection(logIn);
    this.#own = new OwnCommands(link, limits);
    this.#notices = new ProgressNotices(link.output, limits.progressInterval, () => this.#runningTag());
  }

  /** Whether a command is being emulated, even if nothing is in flight at the server. */
  get isBusy(): boolean {
    return this.#emulatedTag !== undefined;
  }

  /** Call before a login is sent, or for a connection that is already logged in. */
  expectLogin(canBeRepeated: boolean): void {
    this.#capabilities = undefined;
    this.#hasSideConnection = canBeRepeated;
  }

  onNewMailbox(): void {
    for (const extension of this.#extensions) extension.onNewMailbox?.();
  }

  /** The server's capabilities, plus the emulated ones. */
  advertise(names: string[]): string[] {
    const server = capabilitiesAnswered('OK', capabilitiesNamed(names));
    this.#capabilities = server;
    const emulated = this.#extensions.flatMap((extension) => extension.advertises(server, this.#hasSideConnection));
    return [...names, ...[...emulated, 'INPROGRESS'].filter((name) => !offers(server, name))];
  }

  /** Inspects a frame from the server. True if the frame must not be relayed to the client. */
  intercept(frame: Frame): boolean {
    const start = frame.type === 'line' && frame.first && frame.bytes.toString('latin1', 0, 40);
    const uidValidity = (start && UID_VALIDITY.exec(start)?.[1]) || this.#uidValidity;
    if (uidValidity !== this.#uidValidity) this.onNewMailbox();
    this.#uidValidity = uidValidity;
    return this.#own.tap.intercept(frame);
  }

  /**
   * Emulates a command, and returns the status sent. Undefined if the command is for the server: it is then left
   * unread.
   */
  async serve(start: CommandStart, sender: CommandSender): Promise<string | undefined> {
    this.#notices.watch();
    if (!this.state.isLoggedIn || !MAY_BE_EMULATED.has(start.name)) return undefined;
    const { tag, name, line } = start;
    const capabilities = this.#capabilities ?? (await this.#askCapabilities(tag));
    const first = commandOf(
      name,
      line.bytes.toString('latin1', `${tag} ${name}`.length, contentLength(line.bytes)).trimEnd(),
    );
    if (!this.#extensions.some((extension) => extension.mayServe(first.name, first.args, capabilities)))
      return undefined;

    const command = commandOf(name, await sender.collect(start, (scanner) => scanner.rest(), 'maxCommandLine'));
    await this.#awaitEarlierCommands();
    this.#notices.watch();
    this.#emulatedTag = tag;
    const { status, text } = await this.#run(0, command, [], { tag, capabilities })
      .catch((error) => {
        throw error instanceof ImapSyntaxError
          ? new Refusal(`This ${command.name} is malformed: ${error.message}.`)
          : error;
      })
      .finally(() => {
        this.#emulatedTag = undefined;
      });
    await sender.reply(Buffer.from(`${tag} ${status} ${text}\r\n`, 'latin1'));
    return status;
  }

  close(): void {
    this.#notices.stop();
    this.side.close();
  }

  #runningTag(): string | undefined {
    if (this.#capabilities?.has('INPROGRESS')) return undefined;
    const [oldest] = this.link.inFlight;
    return this.#emulatedTag ?? (oldest?.name === 'IDLE' ? undefined : oldest?.tag);
  }

  // Responses to the client's earlier commands must not be mistaken for responses to the gateway's.
  async #awaitEarlierCommands(): Promise<void> {
    await this.monitor.until(() => this.link.inFlight.length === 0);
    this.#own.tap.beginCommand();
  }

  async #askCapabilities(tag: string): Promise<Capabilities> {
    await this.#awaitEarlierCommands();
    if (this.#capabilities) return this.#capabilities;
    let named: Capabilities = new Set();
    const keep = (response: UntaggedResponse) => {
      named = capabilitiesNamed(response.kind === 'data' ? asStrings(response.values) : []);
      return true;
    };
    const { status } = await this.#own.run(tag, { name: 'CAPABILITY', args: '' }, [{ CAPABILITY: keep }]);
    this.#capabilities = capabilitiesAnswered(status, named);
    return this.#capabilities;
  }

  /** Passes a command through the extensions from index `depth` on, and then to the server. */
  async #run(
    depth: number,
    command: Command,
    handlers: ResponseHandlers[],
    turn: Pick<Server, 'tag' | 'capabilities'>,
  ): Promise<Completion> {
    const extension = this.#extensions[depth];
    if (!extension) return this.#own.run(turn.tag, command, handlers);
    const run = (inner: Command, own: ResponseHandlers = {}) => this.#run(depth + 1, inner, [own, ...handlers], turn);
    if (!extension.mayServe(command.name, command.args, turn.capabilities)) return run(command);
    const server: Server = {
      ...turn,
      hasMailboxSelected: this.state.hasMailboxSelected,
      limits: this.limits,
      run,
      respond: (response) => this.#respond(Buffer.from(`* ${response}\r\n`, 'latin1'), handlers),
      withSideConnection: (work) => this.side.run(work),
    };
    return extension.serve(command, server) ?? run(command);
  }

  async #respond(response: Buffer, handlers: ResponseHandlers[]): Promise<void> {
    const { output } = this.link;
    if (
      wants(response, handlers) &&
      isConsumed(parseResponse(response, this.limits.maxNesting) as UntaggedResponse, handlers)
    )
      return;
    while (!output.isBetweenResponses || output.isFull) await this.monitor.changed();
    output.send(response);
  }
}
