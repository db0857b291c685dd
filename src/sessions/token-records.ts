import { foldUser, type Identity } from '../accounts/identity.js';
import type { Scope } from '../accounts/scope.js';
import type { Credentials } from '../auth/credentials.js';
import { credentialsOf, revealed, type SealedCredentials } from '../auth/stored-credentials.js';
import { formatRecord, lifetimeUntil, paddedJson, parseRecord } from '../store/records.js';
import { hashOfToken, type Sealer } from '../store/sealer.js';
import { type KeyValueStore, UNLIMITED } from '../store/store.js';

/** What a token's owner may list. Times are in Unix milliseconds. */
export interface TokenInfo {
  id: string;
  name: string;
  scope: Scope;
  createdAt: number;
  expiresAt: number;
}

export interface OpenedToken extends Pick<TokenInfo, 'id' | 'scope' | 'expiresAt'> {
  credentials: Credentials;
}

// docs/formats.md describes these formats.
interface StoredToken {
  /** Opens with the token and the secret. */
  sealed: string;
  /** Opens with the secret, so that a token can be listed without itself. */
  about: string;
}
type Owner = Pick<Identity, 'id' | 'foldedId' | 'loginUser'>;
type Sealed = Pick<TokenInfo, 'scope' | 'expiresAt'> & { credentials: SealedCredentials };
type About = Omit<TokenInfo, 'id'> & { owner: Owner };

/** The store announces this key with `onTaken` when the token is revoked. */
export const tokenKey = (id: string): string => `token:${id}`;

/** False once the token has expired or was revoked, on any node. */
export async function tokenExists(store: KeyValueStore, id: string): Promise<boolean> {
  return (await store.get(tokenKey(id))) !== undefined;
}

const isOwnedBy = ({ owner }: About, { id, loginUser }: Owner) => owner.id === id && owner.loginUser === loginUser;

/** Keeps tokens in the store, sealed, with a list of each account's. */
export class TokenRecords {
  constructor(
    readonly store: KeyValueStore,
    private readonly sealer: Sealer,
  ) {}

  async save(token: string, owner: Owner, credentials: Credentials, { id, ...info }: TokenInfo): Promise<void> {
    const about: About = { ...info, owner: { id: owner.id, foldedId: owner.foldedId, loginUser: owner.loginUser } };
    const sealed: Sealed = { credentials: revealed(credentials), scope: info.scope, expiresAt: info.expiresAt };
    // Listed first, so that no failure leaves a token that its owner cannot find.
    await this.#enlist(id, about);
    await this.store.put(tokenKey(id), this.#format(token, sealed, about), lifetimeUntil(info.expiresAt));
  }

  async open(token: string): Promise<OpenedToken | undefined> {
    const id = hashOfToken(token);
    const stored = await this.store.get(tokenKey(id));
    const opened = stored && this.sealer.open(parseRecord<StoredToken>(stored).sealed, token);
    if (!opened) return undefined;
    const sealed: Sealed = JSON.parse(opened.text);
    const about = opened.needsResealing && this.#aboutIn(stored, id);
    if (about) {
      await this.#enlist(id, about);
      await this.store.swap(tokenKey(id), stored, this.#format(token, sealed, about), lifetimeUntil(sealed.expiresAt));
    }
    return { id, scope: sealed.scope, expiresAt: sealed.expiresAt, credentials: credentialsOf(sealed.credentials) };
  }

  /** The tokens of this exact spelling of the user, the oldest first. */
  async list(owner: Owner): Promise<TokenInfo[]> {
    return (await this.#listed(owner))
      .flatMap(({ id, about }) => (about && isOwnedBy(about, owner) ? { ...about, id } : []))
      .map(({ owner: _, ...info }) => info)
      .sort((a, b) => a.createdAt - b.createdAt);
  }

  /** Drops the ended tokens from the list, and counts the rest under all spellings. It must not run beside `save`. */
  async prune(owner: Owner): Promise<number> {
    const listed = await this.#listed(owner);
    await Promise.all(listed.filter(({ exists }) => !exists).map(({ id }) => this.#delist(owner, id)));
    return listed.filter(({ about }) => about).length;
  }

  async belongsTo(owner: Owner, id: string): Promise<boolean> {
    const about = this.#aboutIn(await this.store.get(tokenKey(id)), id);
    return about !== undefined && isOwnedBy(about, owner);
  }

  /** False if there was none. Its entry in the list stays until `prune`. */
  async remove(id: string): Promise<boolean> {
    return (await this.store.take(tokenKey(id))) !== undefined;
  }

  /** One for each secret, the newest first. */
  #listsOf({ foldedId, loginUser }: Owner): string[] {
    return this.sealer.fingerprints(foldedId, foldUser(loginUser)).map((fingerprint) => `tokens:${fingerprint}`);
  }

  async #listed(owner: Owner): Promise<{ id: string; exists: boolean; about?: About }[]> {
    const ids = new Set((await Promise.all(this.#listsOf(owner).map((list) => this.store.members(list)))).flat());
    const read = async (id: string) => {
      const stored = await this.store.get(tokenKey(id));
      return { id, exists: stored !== undefined, about: this.#aboutIn(stored, id) };
    };
    return Promise.all([...ids].map(read));
  }

  /** The list lives as long as its longest-lived token. `max-tokens` is checked before a token is made. */
  async #enlist(id: string, { owner, expiresAt }: About): Promise<void> {
    const last = Math.max(expiresAt, ...(await this.#listed(owner)).map(({ about }) => about?.expiresAt ?? 0));
    await this.store.enlist(this.#listsOf(owner)[0] as string, id, UNLIMITED, lifetimeUntil(last));
  }

  async #delist(owner: Owner, id: string): Promise<void> {
    await Promise.all(this.#listsOf(owner).map((list) => this.store.delist(list, id)));
  }

  #format(token: string, sealed: Sealed, about: About): string {
    return formatRecord({
      sealed: this.sealer.seal(paddedJson(sealed), token),
      about: this.sealer.seal(paddedJson(about), tokenKey(hashOfToken(token))),
    } satisfies StoredToken);
  }

  #aboutIn(stored: string | undefined, id: string): About | undefined {
    const opened = stored && this.sealer.open(parseRecord<StoredToken>(stored).about, tokenKey(id));
    return opened ? JSON.parse(opened.text) : undefined;
  }
}
