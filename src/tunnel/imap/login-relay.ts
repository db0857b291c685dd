import type { Credentials } from '../../auth/credentials.js';
import type { Limits } from '../../config/settings.js';
import { isTemporaryRefusal } from '../../imap/commands/login.js';
import { openConnection } from '../../imap/open.js';
import type { StatusResponse } from '../../imap/wire/parser.js';
import type { Turns } from '../client-input.js';
import { LoginWatch } from '../login-watch.js';
import { Refusal } from '../refusal.js';
import type { Router } from '../router.js';
import type { CommandInput } from './command-input.js';
import { type CommandStart, textOf } from './command-line.js';
import type { CommandSender } from './command-sender.js';
import type { ServerLink } from './server-link.js';

const CANCEL = '*\r\n';

/** Runs one LOGIN or AUTHENTICATE. Nothing else may be in flight, so the answer is its own. */
export class LoginRelay {
  readonly #watch: LoginWatch;

  constructor(
    turns: Turns,
    router: Router,
    private readonly client: CommandInput,
    private readonly link: ServerLink,
    private readonly sender: CommandSender,
    limits: Limits,
  ) {
    this.#watch = new LoginWatch(
      () => turns.exchange,
      router,
      async (route) => link.moveTo((await openConnection(route, limits)).connection.detach().socket),
    );
  }

  /** Undefined unless the server accepted the login. */
  async run(start: CommandStart): Promise<{ credentials: Credentials | undefined } | undefined> {
    let failed = true;
    try {
      const completion = await (start.name === 'LOGIN' ? this.#logIn(start) : this.#authenticate(start));
      failed = completion.status !== 'OK' && !isTemporaryRefusal(completion);
      return completion.status === 'OK' ? { credentials: this.#watch.credentials } : undefined;
    } finally {
      await this.#watch.end(failed);
    }
  }

  async #logIn(start: CommandStart): Promise<StatusResponse> {
    const strings = await this.sender.collect(start, (scanner) => [scanner.astring(), scanner.astring()]);
    const userAndPassword = strings.map((text) => Buffer.from(text, 'latin1'));
    for (const message of userAndPassword) await this.#watch.hear(message);
    return this.link.completionOf(await this.sender.send(start, userAndPassword));
  }

  async #authenticate({ tag, name, line }: CommandStart): Promise<StatusResponse> {
    const { client, link } = this;
    const { mechanism, initial } = this.#watch.begin(
      textOf(line)
        .split(/[ \t]+/)
        .slice(2),
    );
    await (initial === undefined ? client.refuseIfBatched() : this.#watch.hearBase64(initial));

    const command = await link.begin(tag, name);
    const opening = [tag, name, mechanism, ...(initial === undefined ? [] : [initial])].join(' ');
    let reply = opening;
    link.isMidCommand = true;
    try {
      while (await link.writeAndAwaitGoAhead(command, `${reply}\r\n`, 'show')) {
        await client.refuseIfBatched();
        await client.awaitData();
        reply = textOf(await client.nextLine());
        const hasMoved = !command.completion && reply !== '*' && (await this.#watch.hearBase64(reply));
        if (hasMoved) await link.writeAndAwaitGoAhead(command, `${opening}\r\n`, 'hide');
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
