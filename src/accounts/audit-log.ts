import type { BaseLogger } from 'pino';
import type { LoginOutcome } from '../auth/login-attempt.js';
import type { Sealer } from '../store/sealer.js';
import { foldUser } from './identity.js';

export type LoginWay = 'session' | 'basic' | 'imap-tunnel' | 'smtp-tunnel';
export type SendWay = 'outbox' | 'smtp-tunnel';
export type SendOutcome = 'sent' | 'failed' | 'unknown' | 'limited';

/** Who did it, and from where. */
export interface Actor<Way> {
  user: string;
  address: string | undefined;
  via: Way;
}

const HASH_LENGTH = 16;

/** Logs logins and sends under a keyed hash of the user. docs/operations.md tells operators how to compute it. */
export class AuditLog {
  constructor(
    private readonly log: Pick<BaseLogger, 'info'>,
    private readonly sealer: Sealer,
  ) {}

  login(actor: Actor<LoginWay>, outcome: LoginOutcome | 'throttled'): void {
    this.#write('login', actor, outcome);
  }

  send(actor: Actor<SendWay>, outcome: SendOutcome): void {
    this.#write('send', actor, outcome);
  }

  token(actor: Actor<'tokens'>, outcome: 'created' | 'revoked' | 'refused', tokenId: string): void {
    this.#write('token', actor, outcome, { tokenId });
  }

  subscription(actor: Actor<'webhook' | 'webPush'>, outcome: 'created' | 'renewed' | 'deleted'): void {
    this.#write('subscription', actor, outcome);
  }

  sessionsEnded(actor: Actor<'sessions'>): void {
    this.#write('sessions', actor, 'ended');
  }

  #write(message: string, { user, address, via }: Actor<string>, outcome: string, more?: object): void {
    const account = this.sealer.fingerprint('account', foldUser(user)).slice(0, HASH_LENGTH);
    this.log.info({ account, remoteAddress: address, via, outcome, ...more }, message);
  }
}
