import type { Credentials } from '../../auth/credentials.js';
import type { LoginOutcome } from '../../auth/login-attempt.js';
import type { GatewayError } from '../../common/errors.js';
import type { Limits } from '../../config/settings.js';
import type { LineFrame } from '../../imap/wire/framer.js';
import { openSmtp } from '../../smtp/open.js';
import { encodeReply, isSuccess, isTemporary, ownReply, type Reply } from '../../smtp/reply.js';
import type { ClientInput, TurnHost } from '../client-input.js';
import { LoginTracker } from '../login-tracker.js';
import { Refusal } from '../refusal.js';
import type { Router } from '../router.js';
import type { LoginState } from '../types.js';
import { AFTER_LOGIN, BEFORE_LOGIN, helloInTunnel, whySmtpMechanismIsRefused } from './policy.js';
import type { SmtpLink } from './smtp-link.js';
import { Transaction } from './transaction.js';

export interface SmtpHost extends TurnHost {
  readonly state: LoginState;
  readonly router: Router;
  onRefused(error?: GatewayError): void;
  onLogin(credentials: Credentials | undefined): Promise<void>;
}

const NEEDS_LOGIN = ownReply(530, '5.7.0 Log in first, by AUTH or with the cookie of a session.');
const ONE_LINE = /^[^\0\r]*$/;

// `trim` would also strip the byte A0, which is the last byte of many UTF-8 characters.
const trimmedText = ({ bytes }: LineFrame): string =>
  /^(?:\xef\xbb\xbf)?[ \t]*(.*[^ \t\r\n])?/s.exec(bytes.toString('latin1'))?.[1] ?? '';

function replyFor({ message, details: { error } }: Refusal): Buffer {
  if (error?.code === 'too_big') return ownReply(552, `5.3.4 ${message}`);
  if (error?.code === 'login_failed' || error?.code === 'not_allowed') return ownReply(535, `5.7.8 ${message}`);
  const isFaulty = !error || error.code === 'invalid_request' || error.code === 'incomplete_upload';
  return isFaulty ? ownReply(501, `5.5.2 ${message}`) : ownReply(454, `4.7.0 ${message}`);
}

/** Forwards, answers or refuses each client command. The server gets one command at a time. */
export class SmtpRelay {
  readonly transaction: Transaction;
  isBusy = false;

  constructor(
    private readonly host: SmtpHost,
    private readonly client: ClientInput,
    private readonly link: SmtpLink,
    private readonly limits: Limits,
  ) {
    this.transaction = new Transaction(host, client, link, limits);
  }

  async relayInput(): Promise<void> {
    const { host, client, link } = this;
    while (!host.state.isLoggedOut) {
      try {
        const line = await client.firstLine();
        if (!line) return;
        this.isBusy = true;
        if (trimmedText(line) !== '') await link.show(await this.#answer(line));
      } catch (refusal) {
        if (!(refusal instanceof Refusal)) throw refusal;
        const { error, abandonsInput } = refusal.details;
        // A stream has no request boundary at which to resynchronise, so the tunnel closes.
        if (abandonsInput && host.exchange.mode !== 'in-response') throw error;
        host.onRefused(error);
        await link.show(replyFor(refusal));
        if (abandonsInput) client.abandon();
      }
      this.isBusy = false;
    }
  }

  async #answer(line: LineFrame): Promise<Buffer> {
    const { host, link, transaction } = this;
    const text = trimmedText(line);
    const [word = '', ...words] = text.split(/[ \t]+/);
    const name = word.toUpperCase();
    const bytes = Buffer.from(name + text.slice(word.length).replace(/^\t/, ' '), 'latin1');
    if (name === 'BDAT') return transaction.chunk(text, host.isLoggedIn ? undefined : NEEDS_LOGIN);
    if (!ONE_LINE.test(text)) throw new Refusal('A command may hold neither NUL nor a CR without LF.');
    if (name === 'STARTTLS') return ownReply(502, '5.5.1 STARTTLS is not available in a tunnel. Use HTTPS.');
    if (!BEFORE_LOGIN.has(name) && !AFTER_LOGIN.has(name)) {
      return ownReply(502, '5.5.1 This command is not available in a tunnel.');
    }
    if (AFTER_LOGIN.has(name) && !host.isLoggedIn) {
      // The message lines after a refused DATA must not run as commands.
      if (name === 'DATA') await this.client.refuseIfBatched();
      return NEEDS_LOGIN;
    }
    if (name === 'DATA') return transaction.data(this.client.lackedLineEnd ? undefined : line.bytes.at(-2) !== 0x0d);
    if (name === 'BURL') return transaction.chunkByUrl(bytes);
    if (name === 'AUTH') return this.#logIn(words);
    if (name === 'EHLO' || name === 'HELO') return this.#hello(name, bytes);
    if (name === 'QUIT') return this.#quit();
    const reply = await (name === 'MAIL' ? transaction.begin(bytes) : link.connection.command(bytes));
    transaction.trackReply(name, reply);
    return encodeReply(reply);
  }

  async #hello(name: string, line: Buffer): Promise<Buffer> {
    const { connection } = this.link;
    const { isLoggedIn } = this.host;
    // After login RSET is sent instead, as some servers forget the login at EHLO. HELO becomes EHLO, to learn the
    // extensions.
    const extended = Buffer.concat([Buffer.from('EHLO'), line.subarray(name.length)]);
    const reply = await (isLoggedIn ? connection.command('RSET') : connection.greet(extended));
    this.transaction.trackReply(name, reply);
    if (!isSuccess(reply)) return encodeReply(reply);
    const { code, lines } = helloInTunnel(connection.hello, isLoggedIn);
    return encodeReply({ code, lines: name === 'EHLO' ? lines : lines.slice(0, 1) });
  }

  /** QUIT is answered here, and sent to the server when the connection closes. */
  async #quit(): Promise<Buffer> {
    if (await this.client.batchHasMore()) this.host.onRefused();
    this.host.state.isLoggedOut = true;
    return ownReply(221, '2.0.0 Bye');
  }

  async #logIn(words: string[]): Promise<Buffer> {
    const { host, link, limits } = this;
    if (host.isLoggedIn) return ownReply(503, '5.5.1 This session is already logged in.');
    const tracker = new LoginTracker(
      () => host.exchange,
      host.router,
      async (route) => link.moveTo((await openSmtp(route, limits)).connection),
    );
    let outcome: LoginOutcome | undefined;
    try {
      const reply = await this.#authenticate(words, tracker);
      if (reply.code === 235) outcome = 'accepted';
      else outcome = isTemporary(reply) ? 'inconclusive' : 'failed';
      if (reply.code === 235) await host.onLogin(tracker.credentials);
      return encodeReply(reply);
    } finally {
      await tracker.end(outcome);
    }
  }

  async #authenticate(words: string[], tracker: LoginTracker): Promise<Reply> {
    const { client, link } = this;
    const { mechanism, initial } = tracker.begin(words);
    const refused = whySmtpMechanismIsRefused(mechanism);
    if (refused) throw new Refusal(refused);
    await (initial === undefined ? client.refuseIfBatched() : tracker.addBase64Message(initial));

    const opening = `AUTH ${mechanism}${initial === undefined ? '' : ` ${initial}`}`;
    let reply = await link.connection.command(opening);
    link.isMidCommand = true;
    try {
      while (reply.code === 334) {
        await client.refuseIfBatched();
        await link.show(encodeReply(reply));
        await client.awaitData();
        const response = trimmedText(await client.nextLine());
        if (response !== '*' && (await tracker.addBase64Message(response)))
          reply = await link.connection.command(opening);
        if (reply.code === 334) reply = await link.connection.command(response);
      }
    } catch (error) {
      if (error instanceof Refusal) await link.connection.command('*');
      link.isMidCommand = !(error instanceof Refusal);
      throw error;
    }
    link.isMidCommand = false;
    return reply;
  }
}
