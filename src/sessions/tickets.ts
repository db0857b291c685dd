import type { Account } from '../accounts/account.js';
import type { Accounts } from '../accounts/accounts.js';
import { credentialsOf, revealed, type SealedCredentials } from '../auth/stored-credentials.js';
import { GatewayError, hasCode } from '../common/errors.js';
import { HOUR, SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { TicketPart } from '../mail/tickets/ticket-part.js';
import { lifetimeUntil, paddedJson } from '../store/records.js';
import { createToken, hashOfToken, looksLikeToken, type Sealer } from '../store/sealer.js';
import type { Session } from './session.js';
import type { Sessions } from './sessions.js';
import { isScopedToken, type Token } from './token.js';
import type { Tokens } from './tokens.js';

// docs/formats.md describes this format.
type SealedTicket = TicketPart & ({ session: string } | { credentials: SealedCredentials });

export interface Redeemed {
  target: TicketPart;
  account: Account;
  /** Call when the download has ended. */
  release(): void;
}

const ticketKey = (ticket: string): string => `ticket:${hashOfToken(ticket)}`;

/** One error for every cause, since the bearer of a ticket may be anyone. */
export const noSuchTicket = () =>
  new GatewayError('not_found', 'This ticket is unknown, has expired or was revoked, or its part has gone.');

/** Tickets are kept in the store, so that any node serves them and a revoked one is gone for all. */
export class Tickets {
  readonly #inUse = new Set<{ key: string; onRevoked(): void }>();

  constructor(
    private readonly sessions: Sessions,
    private readonly tokens: Tokens,
    private readonly accounts: Accounts,
    private readonly sealer: Sealer,
    private readonly limits: Limits,
  ) {
    sessions.records.store.onTaken((key) => {
      if (key.startsWith('ticket:')) for (const use of this.#inUse) if (use.key === key) use.onRevoked();
    });
  }

  /** With a session's token or a scoped one, the ticket ends with that. Otherwise it holds the credentials itself. */
  async issue(target: TicketPart, account: Account, session: string | undefined): Promise<string> {
    const { records } = this.sessions;
    const { count, resetsIn } = await records.store.increment(
      `tickets:${this.sealer.fingerprint(account.foldedId)}`,
      HOUR,
    );
    if (count > this.limits.maxTickets) {
      const what = 'This account has taken too many tickets in an hour';
      throw limitError('too_many_requests', what, this.limits, 'maxTickets', Math.ceil(resetsIn / SECOND));
    }
    const sealed: SealedTicket = {
      ...target,
      ...(session ? { session } : { credentials: revealed(account.credentials) }),
    };
    const ticket = createToken();
    await records.store.put(
      ticketKey(ticket),
      records.seal(paddedJson(sealed), ticket),
      lifetimeUntil(target.expiresAt),
    );
    return ticket;
  }

  /** `onRevoked` is called at a revocation or a logout, until `release`. */
  async redeem(ticket: string, address: string, onRevoked: () => void): Promise<Redeemed> {
    const { records } = this.sessions;
    const key = ticketKey(ticket);
    const opened = looksLikeToken(ticket) ? records.unseal(await records.store.get(key), ticket) : undefined;
    const target: SealedTicket | undefined = opened && JSON.parse(opened.text);
    if (!target || target.expiresAt <= Date.now()) throw noSuchTicket();
    const { account, session } = await this.#issuerOf(target, address).catch((error) => this.fail(ticket, error));
    if (!account) throw noSuchTicket();
    const [use, releaseSession] = [{ key, onRevoked }, session?.hold(onRevoked)];
    this.#inUse.add(use);
    const release = () => {
      this.#inUse.delete(use);
      releaseSession?.();
    };
    return { target, account, release };
  }

  /** Rethrows an error as the bearer may see it. A refused login revokes the ticket, as retries could lock the account. */
  async fail(ticket: string, error: unknown): Promise<never> {
    if (hasCode(error, 'login_failed')) await this.revoke(ticket);
    const isGone =
      hasCode(error, 'login_failed', 'session_ended', 'not_allowed') ||
      hasCode(error, 'mailbox_not_found', 'uidvalidity_changed', 'message_not_found', 'part_not_found');
    throw isGone ? noSuchTicket() : error;
  }

  /** False if there was none. */
  async revoke(ticket: string): Promise<boolean> {
    return (await this.sessions.records.store.take(ticketKey(ticket))) !== undefined;
  }

  async #issuerOf(ticket: SealedTicket, address: string): Promise<{ account?: Account; session?: Session | Token }> {
    if ('session' in ticket) {
      const session = await (isScopedToken(ticket.session) ? this.tokens : this.sessions).find(ticket.session);
      return { session, account: session?.account };
    }
    const credentials = credentialsOf(ticket.credentials);
    return this.accounts.canServe(credentials) ? { account: await this.accounts.logInBasic(credentials, address) } : {};
  }
}
