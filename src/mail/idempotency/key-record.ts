import { randomUUID } from 'node:crypto';
import type { Identity } from '../../accounts/identity.js';
import { type ErrorCode, type ErrorFacts, GatewayError } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import { HOUR } from '../../common/units.js';
import { formatRecord, parseRecord } from '../../store/records.js';
import type { Sealer } from '../../store/sealer.js';
import type { KeyValueStore } from '../../store/store.js';

// docs/formats.md describes this format.
export interface StoredAttempt {
  /** A hash of the key and the whole request. */
  request: string;
  /** Hashes of the user's exact spelling, and of the id of that user's INBOX. */
  user?: string;
  inbox?: string;
  /** The node that is making the change. Missing once the attempt has ended, with or without a result. */
  node?: string;
  /** Makes this attempt's claim differ from any other. */
  id?: string;
  /** The result, as JSON. */
  sealed?: string;
  /** In place of a result: the error of an attempt that made part of its change. */
  sealedError?: string;
}

export type Outcome = { result: unknown } | { error: GatewayError };

export const KEY_LIFETIME = 24 * HOUR;
// The entry's name, the hashes and the seal.
const RECORD_OVERHEAD = 400;

const hashOf = (...parts: unknown[]): string => sha256Text(JSON.stringify(parts));

// Quotas and sizes may pass 2^53.
const stringify = (value: unknown): string =>
  JSON.stringify(value ?? null, (_, each) => (typeof each === 'bigint' ? { $bigint: `${each}` } : each));
const parse = (json: string): unknown =>
  JSON.parse(json, (_, each) => (typeof each?.$bigint === 'string' ? BigInt(each.$bigint) : each));

/** About how many bytes a record with this outcome takes in the store. */
export function storedSizeOf(outcome: Outcome): number {
  const value = 'result' in outcome ? outcome.result : [outcome.error.message, outcome.error.facts];
  return RECORD_OVERHEAD + Math.ceil((Buffer.byteLength(stringify(value)) * 4) / 3);
}

/**
 * The record of one account's Idempotency-Key. All spellings of a user share one entry, so that they exclude each other.
 * Where the server shows `User1` and `user1` to be two accounts, the second gets an entry of its own.
 */
export class KeyRecord {
  readonly #user: string;
  readonly #ownEntry: string;
  readonly #sharedEntries: string[];
  #entry: string;
  #claim = '';
  #inbox: string | undefined;
  #hasAskedForInbox = false;

  /** With `extraSecret`, opening the outcome needs that too. */
  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
    private readonly account: Identity,
    private readonly key: string,
    private readonly readInboxId: () => Promise<string | undefined>,
    private readonly extraSecret?: string,
  ) {
    this.#user = hashOf(account.id, key, 'user');
    this.#ownEntry = `once:${hashOf(account.id, key, 'exact')}`;
    this.#entry = `once:${hashOf(account.foldedId, key)}`;
    // Records without `user` are under the lower-case id, which differs for a name that NFKC changes.
    this.#sharedEntries = [...new Set([this.#entry, `once:${hashOf(account.id.toLowerCase(), key)}`])];
  }

  /** Call before the write begins: this needs a connection, and the write may hold the last one when it claims the key. */
  async identifyInbox(): Promise<void> {
    if (this.#hasAskedForInbox) return;
    this.#hasAskedForInbox = true;
    const id = await this.readInboxId();
    this.#inbox = id && hashOf(id, this.key);
  }

  /** This account's earlier attempt, if any. */
  async read(): Promise<StoredAttempt | undefined> {
    const entries = [this.#ownEntry, ...this.#sharedEntries];
    const stored = await Promise.all(entries.map((entry) => this.store.get(entry)));
    for (const attempt of stored.flatMap((each) => (each ? parseRecord<StoredAttempt>(each) : []))) {
      if (this.#ownerOf(attempt) === 'unknown') await this.identifyInbox();
      if (this.#ownerOf(attempt) !== 'other') return attempt;
      this.#entry = this.#ownEntry;
    }
    return undefined;
  }

  /** False if another attempt of this account has claimed it first. */
  async claim(request: string, node: string): Promise<boolean> {
    this.#claim = this.#format({ request, node, id: randomUUID() });
    while (!(await this.store.swap(this.#entry, undefined, this.#claim, KEY_LIFETIME)))
      if (await this.read()) return false;
    return true;
  }

  /** Frees the key, unless another attempt holds it by now. */
  withdraw(): Promise<void> {
    return this.store.discard(this.#entry, this.#claim);
  }

  /** Without an outcome, retries are told that it is unknown. With `node`, the attempt is still running. */
  save(request: string, outcome: Outcome | undefined, node?: string): Promise<void> {
    const seal = (value: unknown) => this.sealer.seal(stringify(value), this.#tokenOf(this.account.foldedId));
    const attempt: StoredAttempt = { request, node };
    if (outcome && 'result' in outcome) attempt.sealed = seal(outcome.result);
    else if (outcome) attempt.sealedError = seal([outcome.error.code, outcome.error.message, outcome.error.facts]);
    return this.store.put(this.#entry, this.#format(attempt), KEY_LIFETIME);
  }

  /** Undefined if it has none, or may be another account's. */
  open(attempt: StoredAttempt): Outcome | undefined {
    const sealed = attempt.sealed ?? attempt.sealedError;
    if (sealed === undefined || this.#ownerOf(attempt) !== 'self') return undefined;
    const { id, foldedId } = this.account;
    const text = this.sealer.open(sealed, this.#tokenOf(attempt.user === undefined ? id : foldedId))?.text;
    if (text === undefined) return undefined;
    if (attempt.sealed !== undefined) return { result: parse(text) };
    return { error: new GatewayError(...(parse(text) as [ErrorCode, string, ErrorFacts])) };
  }

  #ownerOf({ user, inbox }: StoredAttempt): 'self' | 'other' | 'unknown' {
    // A record without `user` is sealed under the exact spelling, so no other spelling can open it.
    if (user === undefined || user === this.#user) return 'self';
    if (inbox === undefined || this.#inbox === undefined) return 'unknown';
    return inbox === this.#inbox ? 'self' : 'other';
  }

  #tokenOf(accountId: string): string {
    return JSON.stringify([accountId, this.key, ...(this.extraSecret === undefined ? [] : [this.extraSecret])]);
  }

  #format(attempt: StoredAttempt): string {
    return formatRecord({ ...attempt, user: this.#user, inbox: this.#inbox });
  }
}
