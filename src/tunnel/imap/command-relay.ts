import type { Credentials } from '../../auth/credentials.js';
import type { GatewayError } from '../../common/errors.js';
import type { Monitor } from '../../common/monitor.js';
import type { Limits } from '../../config/settings.js';
import { asList } from '../../imap/responses/values.js';
import { type Argument, encodeStatus, isAtom } from '../../imap/wire/encoder.js';
import type { LineFrame } from '../../imap/wire/framer.js';
import { ImapSyntaxError, type Scanner } from '../../imap/wire/scanner.js';
import type { TurnHost } from '../client-input.js';
import { Refusal } from '../refusal.js';
import type { Router } from '../router.js';
import type { ConnectionState } from '../types.js';
import type { CommandInput } from './command-input.js';
import { type CommandStart, readCommandStart, tagOf, trimmedText } from './command-line.js';
import { CommandSender } from './command-sender.js';
import type { Extender } from './extend/extender.js';
import { LoginRelay } from './login-relay.js';
import type { MailboxView } from './mailbox-view.js';
import { isProxyIdField, whyCommandIsRefused } from './policy.js';
import type { SentCommand, ServerLink } from './server-link.js';

export interface RelayHost extends TurnHost {
  readonly state: ConnectionState;
  readonly view: MailboxView;
  readonly router: Router;
  readonly extender: Extender | undefined;
  onRefused(error?: GatewayError): void;
  onLogin(credentials: Credentials | undefined): Promise<void>;
}

// Tags may repeat, so the outcome of these is only known if nothing else is in flight.
const RUNS_ALONE = new Set('LOGIN AUTHENTICATE LOGOUT SELECT EXAMINE CLOSE UNSELECT ENABLE IDLE ID'.split(' '));
const REPEATABLE_MECHANISM = /^\S+ \S+\s+"?(?:PLAIN|LOGIN|XOAUTH2|OAUTHBEARER)\b/i;
const MAX_ENABLED = 64;

// id = "ID" SP ("(" *(name SP value) ")" / NIL)
function readAllowedIdFields(scanner: Scanner): Argument {
  const list = scanner.value();
  if (typeof list === 'string') throw new ImapSyntaxError('it takes a list or NIL');
  const values = asList(list);
  const fields: Argument[] = [];
  for (let index = 0; index < values.length; index += 2) {
    const [name, value] = values.slice(index, index + 2);
    if (typeof name !== 'string' || typeof value === 'undefined' || Array.isArray(value)) {
      throw new ImapSyntaxError('its list must hold names and values in pairs');
    }
    if (!isProxyIdField(name)) fields.push(Buffer.from(name, 'latin1'), value && Buffer.from(value, 'latin1'));
  }
  return fields.length > 0 ? fields : null;
}

function responseFor({ message, details }: Refusal, tag: string): Buffer {
  const code = details.error?.code;
  if (code === undefined || code === 'incomplete_upload' || code === 'invalid_request') {
    return encodeStatus(tag, 'BAD', message);
  }
  return encodeStatus(tag, tag === '*' ? 'BAD' : 'NO', message, code === 'too_big' ? 'TOOBIG' : 'UNAVAILABLE');
}

/** Forwards, emulates or refuses each client command. It parses only as much of a command as that needs. */
export class CommandRelay {
  readonly #sender: CommandSender;
  #idle: SentCommand | undefined;

  constructor(
    private readonly host: RelayHost,
    private readonly client: CommandInput,
    private readonly link: ServerLink,
    private readonly limits: Limits,
    private readonly monitor: Monitor,
  ) {
    this.#sender = new CommandSender(client, link, limits, monitor);
  }

  /** Whether the one command in flight is an IDLE, on which the server may stay silent. */
  get isIdling(): boolean {
    return this.#idle !== undefined && this.#idle.completion === undefined;
  }

  /** Relays commands until the input ends or the client logs out. */
  async relayInput(): Promise<void> {
    while (!this.host.state.isLoggedOut) {
      let line: LineFrame | undefined;
      try {
        line = await this.client.firstLine();
        if (!line) break;
        await this.#relayLine(line);
      } catch (error) {
        const bytes = line?.bytes ?? (error instanceof Refusal ? error.details.partialLine : undefined);
        await this.#refuse(error, bytes ? tagOf(bytes) : '*');
      }
    }
    await this.#endIdle();
  }

  async #relayLine(line: LineFrame): Promise<void> {
    const shortText = line.bytes.length < 64 ? trimmedText(line) : undefined;
    if (shortText === '') return;
    if (this.#idle) {
      await this.#endIdle();
      if (shortText?.toUpperCase() === 'DONE') return;
    }

    const start = readCommandStart(line);
    const refused = whyCommandIsRefused(start.name, this.host.exchange.mode);
    if (refused) throw new Refusal(refused);
    this.host.view.trackCommand(start);
    if (this.host.extender && (await this.#emulate(this.host.extender, start))) return;
    if (RUNS_ALONE.has(start.name)) {
      await this.monitor.until(() => this.link.inFlight.length === 0);
      await this.#runAlone(start);
    } else if (!this.#sender.forwardAtOnce(start)) await this.#forward(start);
  }

  /** False if the command is not emulated, and must go to the server. */
  async #emulate(extender: Extender, start: CommandStart): Promise<boolean> {
    const status = await extender.serve(start, this.#sender);
    if (status === 'OK' && start.name === 'UNSELECT') this.host.state.hasMailboxSelected = false;
    if (status !== undefined && status !== 'OK') this.host.onRefused();
    return status !== undefined;
  }

  #forward(start: CommandStart): Promise<SentCommand> {
    return this.#sender.forward(start, this.host.isLoggedIn ? 'maxLiteral' : 'maxBeforeLogin');
  }

  async #runAlone(start: CommandStart): Promise<void> {
    const { host, link } = this;
    const sender = this.#sender;
    switch (start.name) {
      case 'LOGIN':
      case 'AUTHENTICATE': {
        // Some servers say OK to a second login without checking it.
        if (host.isLoggedIn) throw new Refusal('This session is already logged in. Log out first.');
        host.extender?.expectLogin(start.name === 'LOGIN' || REPEATABLE_MECHANISM.test(trimmedText(start.line)));
        const login = await new LoginRelay(host, host.router, this.client, link, sender, this.limits).run(start);
        if (login) await host.onLogin(login.credentials);
        return;
      }
      case 'ID':
        await link.completionOf(await sender.send(start, [await sender.collect(start, readAllowedIdFields)]));
        return;
      case 'IDLE':
        return this.#beginIdle(start);
      case 'LOGOUT':
        return this.#logOut(start);
      default:
        return this.#changeState(start);
    }
  }

  async #changeState(start: CommandStart): Promise<void> {
    const { state } = this.host;
    const opensMailbox = start.name === 'SELECT' || start.name === 'EXAMINE';
    if (opensMailbox) this.host.view.beginOpening(start);
    const { status } = await this.link.completionOf(await this.#forward(start));
    if (opensMailbox) this.host.view.endOpening(status === 'OK');
    if (opensMailbox && status !== 'BAD') this.host.extender?.onNewMailbox();
    if (start.name !== 'ENABLE') {
      // A SELECT that fails with NO still deselects the old mailbox (RFC 9051 section 6.3.2).
      if (status === 'OK' || (opensMailbox && status === 'NO'))
        state.hasMailboxSelected = opensMailbox && status === 'OK';
    } else if (status === 'OK') {
      for (const name of trimmedText(start.line).toUpperCase().split(' ').slice(2).filter(isAtom)) {
        if (state.enabled.size < MAX_ENABLED) state.enabled.add(name);
      }
    }
  }

  async #beginIdle(start: CommandStart): Promise<void> {
    await this.#sender.collect(start, () => {});
    const command = await this.link.begin(start.tag, start.name);
    if (await this.link.writeAndAwaitContinuation(command, `${start.tag} IDLE\r\n`, 'show')) this.#idle = command;
  }

  /** Any line from the client ends IDLE. */
  async #endIdle(): Promise<void> {
    const idle = this.#idle;
    this.#idle = undefined;
    if (!idle || idle.completion) return;
    this.host.onProgress();
    await this.link.write('DONE\r\n');
    await this.link.completionOf(idle);
  }

  async #logOut(start: CommandStart): Promise<void> {
    await this.#sender.collect(start, () => {});
    // What follows LOGOUT in a batch cannot run.
    if (await this.client.batchHasMore()) this.host.onRefused();
    // Set first, as some servers hang up without a tagged response.
    this.host.state.isLoggedOut = true;
    await this.link.completionOf(await this.#sender.send(start, []));
  }

  async #refuse(refusal: unknown, tag: string): Promise<void> {
    if (!(refusal instanceof Refusal)) throw refusal;
    const { error, abandonsInput } = refusal.details;
    // A stream has no request boundary at which to resynchronise, so the tunnel closes.
    if (abandonsInput && this.host.exchange.mode !== 'in-response') {
      await this.#endIdle();
      await this.monitor.until(() => this.link.isQuiet);
      throw error;
    }
    this.host.onRefused(error);
    await this.#sender.reply(responseFor(refusal, tag));
    if (abandonsInput) this.client.abandon();
    else await this.client.skipCommand().catch((further) => this.#refuse(further, '*'));
  }
}
