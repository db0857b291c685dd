import type { Credentials } from '../../../auth/credentials.js';
import { GatewayError, hasCode } from '../../../common/errors.js';
import { SECOND } from '../../../common/units.js';
import type { ImapConnection } from '../../../imap/connection.js';

export type LogIn = (credentials: Credentials) => Promise<ImapConnection>;

// Servers limit each user's connections, so this one is closed soon after its last job.
const IDLE_TIMEOUT_MS = 5 * SECOND;

/** A tunnel's second connection: opened on demand, and used by one job at a time. */
export class SideConnection {
  /** Undefined before login, after `close`, and if the login mechanism cannot be repeated. */
  #credentials: Credentials | undefined;
  #connection: ImapConnection | undefined;
  #jobs: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #failure: { error: unknown; until: number } | undefined;

  constructor(private readonly logIn: LogIn) {}

  useCredentials(credentials: Credentials | undefined): void {
    this.#credentials = credentials;
  }

  run<Result>(job: (connection: ImapConnection) => Promise<Result>): Promise<Result> {
    const result = this.#jobs.then(() => this.#runNow(job));
    // The caller gets the error through `result`.
    this.#jobs = result.catch(() => {});
    return result;
  }

  close(): void {
    this.#credentials = undefined;
    this.#connection?.close();
    clearTimeout(this.#timer);
  }

  async #runNow<Result>(job: (connection: ImapConnection) => Promise<Result>): Promise<Result> {
    clearTimeout(this.#timer);
    const connection = this.#connection?.isOpen ? this.#connection : await this.#open();
    this.#connection = connection;
    return job(connection).finally(() => {
      this.#timer = setTimeout(() => connection.close(), this.#credentials ? IDLE_TIMEOUT_MS : 0).unref();
    });
  }

  async #open(): Promise<ImapConnection> {
    if (!this.#credentials)
      throw new GatewayError('not_supported', 'A second connection cannot be opened with this login mechanism.');
    if (this.#failure && Date.now() < this.#failure.until) throw this.#failure.error;
    return this.logIn(this.#credentials).catch((error) => {
      // A rejected password is never retried, as that could get the account locked.
      this.#failure = {
        error,
        until: hasCode(error, 'login_failed') ? Number.POSITIVE_INFINITY : Date.now() + IDLE_TIMEOUT_MS,
      };
      throw error;
    });
  }
}
