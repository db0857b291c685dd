import { Credentials, type Mechanism } from './credentials.js';

// docs/formats.md describes this format.
export interface SealedCredentials {
  mechanism: Exclude<Mechanism, 'grant'>;
  user: string;
  secret: string;
  actAs: string;
  upstream?: string;
  /** The key of an OAuth2 grant. It is not in `secret`, which a release without grants would send to the mail server. */
  grant?: string;
}

/** Plain JSON with the secret in it, only to be sealed. */
export function revealed(credentials: Credentials): SealedCredentials {
  const { mechanism, user, actAs, upstream } = credentials;
  const secret = credentials.revealSecret();
  if (mechanism === 'grant') return { mechanism: 'OAUTHBEARER', user, secret: '', actAs, upstream, grant: secret };
  return { mechanism, user, secret, actAs, upstream };
}

export const credentialsOf = ({ mechanism, user, secret, actAs, upstream, grant }: SealedCredentials): Credentials =>
  new Credentials(grant ? 'grant' : mechanism, user, grant ?? secret, actAs, upstream);
