import type { Credentials } from '../auth/credentials.js';
import type { Unsubscribe } from '../common/listeners.js';

/** Where an account gets its credentials. Their secret may change, but never their user or upstream. */
export interface CredentialSource {
  readonly current: Credentials;
  /** Looks for newer credentials, and makes them `current` if it finds any. */
  refresh(): Promise<void>;
  onChange(listener: () => void): Unsubscribe;
}

/** For credentials that come with the request, such as Basic. */
export const fixedSource = (current: Credentials): CredentialSource => ({
  current,
  async refresh() {},
  onChange: () => () => {},
});
