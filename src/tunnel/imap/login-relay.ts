import { randomUUID } from 'node:crypto';
import type { Credentials } from '../../auth/credentials.js';
import type { LoginOutcome } from '../../auth/login-attempt.js';
import type { Limits } from '../../config/settings.js';
import { classify, isTemporaryRefusal } from '../../imap/classify.js';
import { interruption } from '../../imap/failures.js';
import { openConnection } from '../../imap/open.js';
import { providerMayBeNotConnected } from '../../imap/quirks.js';
import type { StatusResponse } from '../../imap/wire/parser.js';
import type { TurnHost } from '../client-input.js';
import { LoginTracker } from '../login-tracker.js';
import { Refusal } from '../refusal.js';
import type { Router } from '../router.js';
import type { CommandInput } from './command-input.js';
import { type CommandStart, trimmedText } from './command-line.js';
import type { CommandSender } from './command-sender.js';
import type { ServerLink } from './server-link.js';

const CANCEL = '*\r\n';

/** "Not connected" may be the answer to a wrong password (the quirk `notConnected`), so it counts as a failure. */
const outcomeOfRefusal = (response: StatusResponse): LoginOutcome =>
  isTemporaryRefusal(response) && classify(response, 'login') !== 'not-connected' ? 'inconclusive' : 'failed';

/**
 * Relays one LOGIN or AUTHENTICATE (RFC 9051 sections 6.2.3 and 6.2.2). No other command may be in flight, so the
 * tagged response is unambiguous.
 */
export class LoginRelay {
  readonly #tracker: LoginTracker;

  constructor(
    host: TurnHost,
    private readonly router: Router,
    private readonly client: CommandInput,
    private readonly link: ServerLink,
    private readonly sender: CommandSender,
    limits: Limits,
  ) {
    this.#tracker = new LoginTracker(
      () => host.exchange,
      router,
      async (route) => link.moveTo((await openConnection(route, limits)).connection.detach().socket),
    );
  }

  /** Undefined if the server refused the login. Throws if it accepted the login, but then serves nothing. */
  async run(start: CommandStart): Promise<{ credentials: Credentials | undefined } | undefined> {
    let outcome: LoginOutcome | undefined;
    try {
      const completion = await (start.name === 'LOGIN' ? this.#logIn(start) : this.#authenticate(start));
      if (completion.status !== 'OK') {
        outcome = outcomeOfRefusal(completion);
        return undefined;
      }
      const probe = await this.#probe(start.tag);
      const error = probe && probe.status !== 'OK' && interruption(probe, 'read');
      outcome = error ? outcomeOfRefusal(probe) : 'accepted';
      if (error) throw error;
      return { credentials: this.#tracker.credentials };
    } finally {
      await this.#tracker.end(outcome);
    }
  }

  /** Where an OK does not prove the login, runs a command that needs one. Its pattern matches no mailbox. */
  async #probe(tag: string): Promise<StatusResponse | undefined> {
    if (!providerMayBeNotConnected(this.router.route.upstream.provider?.name)) return undefined;
    const command = await this.link.begin(tag, 'LIST');
    command.hidesCompletion = true;
    await this.link.write(`${tag} LIST "" none-${randomUUID()}\r\n`);
    return this.link.completionOf(command);
  }

  async #logIn(start: CommandStart): Promise<StatusResponse> {
    const strings = await this.sender.collect(start, (scanner) => [scanner.astring(), scanner.astring()]);
    const userAndPassword = strings.map((text) => Buffer.from(text, 'latin1'));
    for (const message of userAndPassword) await this.#tracker.addMessage(message);
    return this.link.completionOf(await this.sender.send(start, userAndPassword));
  }

  async #authenticate({ tag, name, line }: CommandStart): Promise<StatusResponse> {
    const { client, link } = this;
    const { mechanism, initial } = this.#tracker.begin(
      trimmedText(line)
        .split(/[ \t]+/)
        .slice(2),
    );
    await (initial === undefined ? client.refuseIfBatched() : this.#tracker.addBase64Message(initial));

    const command = await link.begin(tag, name);
    const opening = [tag, name, mechanism, ...(initial === undefined ? [] : [initial])].join(' ');
    let reply = opening;
    link.isMidCommand = true;
    try {
      while (await link.writeAndAwaitContinuation(command, `${reply}\r\n`, 'show')) {
        await client.refuseIfBatched();
        await client.awaitData();
        reply = trimmedText(await client.nextLine());
        const hasMoved = !command.completion && reply !== '*' && (await this.#tracker.addBase64Message(reply));
        if (hasMoved) await link.writeAndAwaitContinuation(command, `${opening}\r\n`, 'hide');
        // A server that ended the command meanwhile would read the reply as a new one.
        if (command.completion) break;
      }
    } catch (error) {
      if (error instanceof Refusal) await this.sender.cancel(command, command.completion ? '' : CANCEL);
      throw error;
    }
    link.isMidCommand = false;
    return link.completionOf(command);
  }
}
