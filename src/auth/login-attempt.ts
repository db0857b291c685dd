import type { Credentials } from './credentials.js';

/** `inconclusive`: the login ended without a verdict, and has told the client nothing about the password. */
export type LoginOutcome = 'accepted' | 'failed' | 'inconclusive';

/** A login that the throttle has let through. */
export interface LoginAttempt {
  /** Call once, unless `abandon` is called. A failure counts against the user and the address. */
  end(outcome: LoginOutcome): Promise<void>;
  /** For a login that was cut off before the server's verdict on these credentials. */
  abandon(credentials: Credentials): void;
}
