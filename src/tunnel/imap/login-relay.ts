import type { Credentials } from '../../auth/credentials.js';
import type { LoginOutcome } from '../../auth/login-attempt.js';
import type { Limits } from '../../config/settings.js';
import { isTemporaryRefusal } from '../../imap/classify.js';
import { openConnection } from '../../imap/open.js';
import type { StatusResponse } from '../../imap/wire/parser.js';
import type { TurnHost } from '../client-input.js';
import { LoginTracker } from '../login-tracker.js';
import { Refusal } from '../refusal.js';
import type { Router } from '../router.js';
import type { CommandInput } from './command-input.js';
import { type CommandStart, textOf } from './command-line.js';
import type { CommandSender } from './command-sender.js';
import type { ServerLink } from './server-link.js';

const CANCEL = '*\r\n';

/**
 * Relays one LOGIN or AUTHENTICATE (RFC 9051 sections 6.2.3 and 6.2.2). No other command may be in flight, so the
 * tagged response is unambiguous.
 */
export class LoginRelay {
  readonly #tracker: LoginTracker;

  constructor(
    host: TurnHost,
    router: Router,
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

  /** Undefined unless the server accepted the login. */
  async run(start: CommandStart): Promise<{ credentials: Credentials | undefined } | undefined> {
    let outcome: LoginOutcome | undefined;
    try {
      const completion = await (start.name === 'LOGIN' ? this.#logIn(start) : this.#authenticate(start));
      if (completion.status === 'OK') outcome = 'accepted';
      else outcome = isTemporaryRefusal(completion) ? 'inconclusive' : 'failed';
      return completion.status === 'OK' ? { credentials: this.#tracker.credentials } : undefined;
    } finally {
      await this.#tracker.end(outcome);
    }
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
      textOf(line)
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
        reply = textOf(await client.nextLine());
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
