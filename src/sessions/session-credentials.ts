import type { CredentialSource } from '../accounts/credential-source.js';
import type { Credentials } from '../auth/credentials.js';
import { Listeners, type Unsubscribe } from '../common/listeners.js';
import { type SessionRecords, sessionKey } from './session-records.js';

/** A session's credentials, kept in step with its record in the store, which any node may renew. */
export class SessionCredentials implements CredentialSource {
  readonly #changed = new Listeners();
  readonly #key: string;
  #current: Credentials;
  /** The record that `#current` came from. */
  #stored: string;

  constructor(
    private readonly records: SessionRecords,
    private readonly token: string,
    credentials: Credentials,
    stored: string,
  ) {
    this.#key = sessionKey(token);
    this.#current = credentials;
    this.#stored = stored;
  }

  get current(): Credentials {
    return this.#current;
  }

  onChange(listener: () => void): Unsubscribe {
    return this.#changed.add(listener);
  }

  async refresh(): Promise<void> {
    await this.reload();
  }

  /** Reads the record, which also extends the session's life. False if the session has ended. */
  async reload(): Promise<boolean> {
    const known = this.#stored;
    const stored = await this.records.renew(this.#key);
    const credentials = stored === known ? undefined : await this.records.open(stored, this.token);
    // A renewal on this node may have overtaken the read.
    if (stored !== undefined && credentials && this.#stored === known) this.#set(credentials, stored);
    return stored !== undefined;
  }

  /** Replaces them on every node. */
  async renew(credentials: Credentials): Promise<void> {
    this.#set(credentials, await this.records.save(this.token, credentials, true));
  }

  #set(credentials: Credentials, stored: string): void {
    this.#current = credentials;
    this.#stored = stored;
    this.#changed.emit();
  }
}
