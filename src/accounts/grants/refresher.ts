import { setTimeout as sleep } from 'node:timers/promises';
import { type OAuthClient, type OAuthTokens, TOKEN_REQUEST_TIMEOUT } from '../../auth/oauth-client.js';
import type { Background } from '../../common/background.js';
import { asGatewayError, GatewayError, hasCode } from '../../common/errors.js';
import { backOff, withJitter } from '../../common/sleeper.js';
import { MINUTE, SECOND } from '../../common/units.js';
import type { KeyValueStore } from '../../store/store.js';
import type { AccessToken, GrantRecord, GrantState } from './grant-record.js';

const REFRESH_MARGIN = 5 * MINUTE;
const CLAIM_LIFETIME = TOKEN_REQUEST_TIMEOUT + 10 * SECOND;
// After an outage of the store, the claim's holder may have a rotated token that it has yet to write.
const OUTAGE_GRACE = 10 * SECOND;
const SAVE_INTERVAL = SECOND / 2;
const MAX_POLL_INTERVAL = SECOND / 2;
const MAX_BACK_OFF = MINUTE;
const MAX_RETRY_AFTER = 10 * MINUTE;
const MIN_REPLACEMENT_INTERVAL = 30 * SECOND;

export interface RefresherDependencies {
  store: KeyValueStore;
  background: Background;
  nodeId: string;
}

export type UsableGrant = GrantState & { access: AccessToken };

/** How much of the refresh margin is left: under 1, the token is due, and at 0 it has expired. */
const marginLeft = ({ issuedAt, expiresAt }: AccessToken): number =>
  (expiresAt - Date.now()) / Math.min(REFRESH_MARGIN, (expiresAt - issuedAt) / 2);

export const accessTokenOf = ({ accessToken, lifetime }: OAuthTokens, issuedAt: number): AccessToken => ({
  token: accessToken,
  issuedAt,
  expiresAt: issuedAt + lifetime,
});

function errorOf({ code, message, retryAt }: NonNullable<GrantState['failure']>): GatewayError {
  return new GatewayError(code, message, {
    retryAfterSeconds: Math.max(1, Math.ceil((retryAt - Date.now()) / SECOND)),
  });
}

/**
 * Keeps one grant's access token fresh. A provider may revoke a grant whose refresh token is used twice (RFC 9700
 * §4.14.2), so a node claims the record before it calls. No request can cancel a refresh.
 */
export class Refresher {
  usedAt = Date.now();
  #refreshing: Promise<UsableGrant> | undefined;
  #saveTimer: NodeJS.Timeout | undefined;
  #refusedGeneration = -1;
  #isClosed = false;

  constructor(
    readonly record: GrantRecord,
    private readonly dependencies: RefresherDependencies,
  ) {}

  /** While this is true, this node may hold the only copy of the refresh token. */
  get isBusy(): boolean {
    return this.#refreshing !== undefined || this.#saveTimer !== undefined;
  }

  async current(client: OAuthClient): Promise<UsableGrant> {
    const { known } = this.record;
    if (this.#isUsable(known, 1)) return known;
    const refreshing = this.#refresh(client);
    // While half of the margin is left, the login uses the old token and does not wait for the provider.
    if (this.#isUsable(known, 1 / 2)) {
      // The refresh logs the failures of the store and of the provider itself.
      refreshing.catch(() => {});
      return known;
    }
    return refreshing.catch((error) => {
      const latest = this.record.known;
      if (this.#isUsable(latest, 0)) return latest;
      throw error;
    });
  }

  /** For a token that a mail server has refused. Undefined if it had itself just replaced a refused one. */
  async replace({ access, generation }: UsableGrant, client: OAuthClient): Promise<UsableGrant | undefined> {
    const isRecent = Date.now() - access.issuedAt < MIN_REPLACEMENT_INTERVAL && marginLeft(access) >= 1;
    const isLatest = ((await this.record.update())?.generation ?? generation) === generation;
    if (access.isReplacement && isRecent && isLatest) return undefined;
    this.#refusedGeneration = Math.max(this.#refusedGeneration, generation);
    const state = await this.#refresh(client);
    // A refresh that was already running may have settled for the refused token.
    return state.generation > generation ? state : this.#refresh(client);
  }

  /** Lets a running refresh finish, and makes a last attempt to store its result. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled([this.#refreshing]);
    if (this.#saveTimer) await this.#save();
  }

  #isUsable(state: GrantState | undefined, minMargin: number): state is UsableGrant {
    return (
      state?.access !== undefined && state.generation > this.#refusedGeneration && marginLeft(state.access) > minMargin
    );
  }

  #refresh(client: OAuthClient): Promise<UsableGrant> {
    this.#refreshing ??= this.#refreshOrWait(client).finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  #mayClaim(state: GrantState): boolean {
    const { store, nodeId } = this.dependencies;
    const { claim, failure, refusal } = state;
    if (this.#isClosed || refusal || this.#isUsable(state, 1) || Date.now() < (failure?.retryAt ?? 0)) return false;
    if (!claim || claim.by === nodeId) return true;
    return Date.now() > Math.max(claim.until, Math.max(store.lastOutageAt, store.reconnectedAt) + OUTAGE_GRACE);
  }

  async #refreshOrWait(client: OAuthClient): Promise<UsableGrant> {
    const { nodeId, background } = this.dependencies;
    const deadline = Date.now() + TOKEN_REQUEST_TIMEOUT;
    for (let polls = 0; ; polls++) {
      const claim = { by: nodeId, until: Date.now() + CLAIM_LIFETIME };
      const state = await this.record
        .update((found) => (this.#mayClaim(found) ? { ...found, claim } : found))
        .catch((error) => {
          background.report('refresh-token', error);
          throw error;
        });
      if (!state) throw new GatewayError('login_failed', 'The gateway no longer has this OAuth2 grant. Sign in again.');
      if (state.claim === claim) return this.#exchange(state, client);
      const { refusal, failure } = state;
      if (refusal) throw new GatewayError('login_failed', refusal);
      if (this.#isUsable(state, 1)) return state;
      if (failure && Date.now() < failure.retryAt) throw errorOf(failure);
      if (Date.now() > deadline || this.#isClosed)
        throw new GatewayError('upstream_busy', 'The access token is being refreshed.', { retryAfterSeconds: 5 });
      await sleep(backOff(polls, MAX_POLL_INTERVAL));
    }
  }

  async #exchange(old: GrantState, client: OAuthClient): Promise<UsableGrant> {
    const [askedAt, isReplacement] = [Date.now(), old.generation === this.#refusedGeneration];
    const tokens = await client.refresh(old.refreshToken).catch((error) => this.#fail(old, asGatewayError(error)));
    const state = {
      generation: old.generation + 1,
      refreshToken: tokens.refreshToken ?? old.refreshToken,
      access: { ...accessTokenOf(tokens, askedAt), isReplacement },
      keptUntil: old.keptUntil,
    };
    this.record.remember(state);
    await this.#save();
    return state;
  }

  /** Awaits one write. After a failure it goes on trying in the background, while this node uses its own copy. */
  async #save(): Promise<void> {
    const isSaved = await this.record.update().catch(this.dependencies.background.reporter('save-grant'));
    clearTimeout(this.#saveTimer);
    this.#saveTimer = isSaved ? undefined : setTimeout(() => this.#isClosed || this.#save(), SAVE_INTERVAL).unref();
  }

  /** Releases the claim, and tells every node of the failure. */
  async #fail(old: GrantState, error: GatewayError): Promise<never> {
    const { background } = this.dependencies;
    background.report('refresh-token', error);
    const { code, message, facts } = error;
    const count = (old.failure?.count ?? 0) + 1;
    const asked = Math.min(MAX_RETRY_AFTER, (facts.retryAfterSeconds ?? 0) * SECOND);
    const pause = Math.max(asked, withJitter(Math.min(MAX_BACK_OFF, SECOND * 2 ** (count - 1))));
    const failure = { count, retryAt: Date.now() + pause, code, message };
    const isFinal = hasCode(error, 'login_failed');
    const outcome = isFinal ? { refusal: message, refreshToken: '', access: undefined } : { failure };
    const apply = (state: GrantState) =>
      state.generation === old.generation ? { ...state, ...outcome, claim: undefined } : state;
    this.record.remember(apply(old));
    const state = await this.record.update(apply).catch(background.reporter('save-grant'));
    // A node that was cut off from the store has written the newer token meanwhile, so the grant may well be alive.
    if (state && state.generation > old.generation)
      throw new GatewayError('upstream_busy', 'The access token was being refreshed.', { retryAfterSeconds: 1 });
    throw isFinal ? error : errorOf(failure);
  }
}
