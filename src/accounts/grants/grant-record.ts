import { type ErrorCode, GatewayError } from '../../common/errors.js';
import { HOUR, MINUTE } from '../../common/units.js';
import { formatRecord, paddedJson, parseRecord } from '../../store/records.js';
import { hashOfToken, type Sealer } from '../../store/sealer.js';
import type { KeyValueStore } from '../../store/store.js';

const MAX_WRITE_ATTEMPTS = 20;

export interface AccessToken {
  token: string;
  issuedAt: number;
  expiresAt: number;
  /** It was fetched because a mail server had refused the one before. */
  isReplacement?: boolean;
}

// docs/formats.md describes this format. Times are wall-clock milliseconds.
export interface GrantState {
  /** Counts the provider's answers with tokens. Of two states, the higher one has the refresh token that works. */
  generation: number;
  refreshToken: string;
  access?: AccessToken;
  /** Zero until a mail server has accepted the grant. */
  keptUntil: number;
  /** The node that is calling the token endpoint. */
  claim?: { by: string; until: number };
  /** The last refresh failed, and may be tried again at `retryAt`. */
  failure?: { count: number; retryAt: number; code: ErrorCode; message: string };
  /** Why the provider has refused the grant for good. The tokens are then dropped. */
  refusal?: string;
}

// New tokens are kept even if no login follows, so that the client can try again with the refresh token that it has.
const lifetimeOf = ({ keptUntil, generation }: GrantState): number =>
  Math.ceil(Math.max(keptUntil - Date.now(), generation > 0 && keptUntil === 0 ? HOUR : MINUTE));

/** One grant's record in the store, and this node's copy of it, which is newer after a failed write. */
export class GrantRecord {
  #known: GrantState | undefined;
  readonly #grantKey: string;
  readonly #storeKey: string;

  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
    grantKey: string,
  ) {
    this.#grantKey = grantKey;
    this.#storeKey = `grant:${hashOfToken(grantKey)}`;
  }

  get known(): GrantState | undefined {
    return this.#known;
  }

  /** The next `update` stores it, unless the store has this generation or a later one. */
  remember(state: GrantState): void {
    if (state.generation >= (this.#known?.generation ?? 0)) this.#known = state;
  }

  /** Applies `change` to the newest state by compare-and-swap, so it may run again. Undefined if there is no grant. */
  async update(change: (state: GrantState) => GrantState = (state) => state): Promise<GrantState | undefined> {
    const { store, sealer } = this;
    for (let attempt = 0; attempt < MAX_WRITE_ATTEMPTS; attempt++) {
      const stored = await store.get(this.#storeKey);
      const opened = stored ? sealer.open(parseRecord<{ sealed: string }>(stored).sealed, this.#grantKey) : undefined;
      const found: GrantState | undefined = opened && JSON.parse(opened.text);
      const newest = this.#newest(found);
      if (!newest) return undefined;
      const state = change(newest);
      if (state !== found || opened?.needsResealing) {
        const record = formatRecord({ sealed: sealer.seal(paddedJson(state), this.#grantKey) });
        if (!(await store.swap(this.#storeKey, stored, record, lifetimeOf(state)))) continue;
      }
      this.remember(state);
      return state;
    }
    throw new GatewayError('directory_unavailable', 'An OAuth2 grant keeps changing.', { retryAfterSeconds: 1 });
  }

  #newest(found: GrantState | undefined): GrantState | undefined {
    const known = this.#known;
    if (!found || !known || found.generation >= known.generation) return found ?? known;
    return { ...known, keptUntil: Math.max(known.keptUntil, found.keptUntil) };
  }
}
