import type { Credentials } from '../auth/credentials.js';
import { credentialsOf, revealed } from '../auth/stored-credentials.js';
import { GatewayError } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import { formatRecord, paddedJson, parseRecord } from '../store/records.js';
import { createToken, hashOfToken, type Sealer } from '../store/sealer.js';
import type { KeyValueStore } from '../store/store.js';

export const STREAM_TOKEN_LIFETIME = 30 * SECOND;
const MAX_STREAM_TOKENS = 100;
// A release without grants answers 503 to this version, and leaves the session to the nodes that can serve it.
const VERSION_WITH_GRANT = 1.1;

// docs/formats.md describes these formats. Whatever a release has stored must open in every later one.
interface StoredRecord {
  /** The node that made it. */
  owner: string;
  sealed: string;
  /** In a session's record: a keyed hash of its user's exact spelling, and when it began. */
  login?: string;
  createdAt?: number;
}

export interface ListedSession {
  key: string;
  createdAt: number | undefined;
  /** False for another spelling of the user, which may be another person. Undefined if the record does not say. */
  isOwn: boolean | undefined;
}

export const sessionKey = (token: string): string => `session:${hashOfToken(token)}`;
const fieldsOf = (stored?: string) => (stored ? parseRecord<StoredRecord>(stored, VERSION_WITH_GRANT) : undefined);
const streamTokenKey = (token: string): string => `stream:${hashOfToken(token)}`;

/** Keeps sessions and stream tokens in the store, sealed. */
export class SessionRecords {
  constructor(
    readonly store: KeyValueStore,
    private readonly sealer: Sealer,
    private readonly owner: string,
    private readonly lifetime: number,
  ) {}

  /** Returns the record. With `isRenewal`, a session that has ended meanwhile is not brought back. */
  async save(token: string, credentials: Credentials, isRenewal = false): Promise<string> {
    const key = sessionKey(token);
    const createdAt = isRenewal ? fieldsOf(await this.store.get(key))?.createdAt : Date.now();
    const stored = this.#sealCredentials(credentials, token, createdAt);
    await (isRenewal ? this.store.replace(key, stored) : this.store.put(key, stored, this.lifetime));
    return stored;
  }

  /** The record, unless the session has ended. Reading it counts as using it. */
  renew(key: string): Promise<string | undefined> {
    return this.store.renew(key, this.lifetime);
  }

  async open(stored: string | undefined, token: string): Promise<Credentials | undefined> {
    const opened = this.unseal(stored, token);
    if (!opened) return undefined;
    const credentials = credentialsOf(JSON.parse(opened.text));
    const { login, createdAt } = fieldsOf(stored) ?? {};
    if (opened.needsResealing || login === undefined) {
      const resealed = this.#sealCredentials(credentials, token, createdAt);
      await this.store.swap(sessionKey(token), stored, resealed, this.lifetime);
    }
    return credentials;
  }

  /** The sessions in an account's lists under all secrets, and those with `moreKeys`. It renews none. */
  async list(foldedId: string, { user, actAs }: Credentials, moreKeys: string[]): Promise<ListedSession[]> {
    const lists = this.sealer.fingerprints(foldedId).map((each) => this.store.members(`sessions:${each}`));
    const read = async (key: string): Promise<ListedSession[]> => {
      const fields = fieldsOf(await this.store.get(key));
      if (!fields) return [];
      const { login, createdAt } = fields;
      const isOwn = login === undefined ? undefined : this.sealer.recognises(login, key, user, actAs);
      return [{ key, createdAt, isOwn }];
    };
    const keys = new Set([...(await Promise.all(lists)).flat(), ...moreKeys]);
    return (await Promise.all([...keys].map(read))).flat();
  }

  #sealCredentials(credentials: Credentials, token: string, createdAt: number | undefined): string {
    const version = credentials.mechanism === 'grant' ? VERSION_WITH_GRANT : undefined;
    const sealed = this.sealer.seal(paddedJson(revealed(credentials)), token);
    const login = this.sealer.fingerprint(sessionKey(token), credentials.user, credentials.actAs);
    return formatRecord({ owner: this.owner, sealed, login, createdAt } satisfies StoredRecord, version);
  }

  /** Marks a session as its account's most recently used, and ends the least recently used ones beyond `max`. */
  async enlist(foldedId: string, key: string, max: number): Promise<void> {
    // A session is renewed more often than it is listed, and must not outlive its list.
    for (const ended of await this.store.enlist(this.#listOf(foldedId), key, max, 2 * this.lifetime))
      await this.store.take(ended);
  }

  delist(foldedId: string, key: string): Promise<void> {
    return this.store.delist(this.#listOf(foldedId), key);
  }

  #listOf(foldedId: string): string {
    return `sessions:${this.sealer.fingerprint(foldedId)}`;
  }

  async createStreamToken(token: string): Promise<string> {
    const issued = await this.store.increment(`streams:${hashOfToken(token)}`, STREAM_TOKEN_LIFETIME);
    if (issued.count > MAX_STREAM_TOKENS) {
      const message = `A session may take ${MAX_STREAM_TOKENS} stream tokens in ${STREAM_TOKEN_LIFETIME / SECOND} s.`;
      throw new GatewayError('too_many_requests', message, { retryAfterSeconds: Math.ceil(issued.resetsIn / SECOND) });
    }
    const streamToken = createToken();
    await this.store.put(streamTokenKey(streamToken), this.seal(token, streamToken), STREAM_TOKEN_LIFETIME);
    return streamToken;
  }

  /** The session's token, the first time only. */
  async redeemStreamToken(streamToken: string): Promise<string | undefined> {
    return this.unseal(await this.store.take(streamTokenKey(streamToken)), streamToken)?.text;
  }

  /** The record of a stream token or a ticket. */
  seal(text: string, token: string): string {
    return formatRecord({ owner: this.owner, sealed: this.sealer.seal(text, token) } satisfies StoredRecord);
  }

  unseal(stored: string | undefined, token: string): ReturnType<Sealer['open']> {
    const fields = fieldsOf(stored);
    return fields && this.sealer.open(fields.sealed, token);
  }
}
