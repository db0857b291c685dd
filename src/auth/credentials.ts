import { inspect } from 'node:util';
import { GatewayError } from '../common/errors.js';
import { DEFAULT_UPSTREAM } from '../config/upstreams.js';

/** With `grant`, the secret is the key of an OAuth2 grant, from which `Grants` gets an access token for each login. */
export type Mechanism = 'password' | 'XOAUTH2' | 'OAUTHBEARER' | 'grant';

/** A user's login credentials. The secret is a private field, so it cannot reach a log or JSON by accident. */
export class Credentials {
  /** Set for an access token or a grant that has been refused, which is then never sent again. */
  isRejected = false;
  readonly #secret: string;

  constructor(
    readonly mechanism: Mechanism,
    readonly user: string,
    secret: string,
    /** Another user to act as (SASL PLAIN's authorization identity), or empty. */
    readonly actAs = '',
    /** The name of the only upstream that these credentials may be sent to. */
    readonly upstream = DEFAULT_UPSTREAM,
  ) {
    this.#secret = secret;
  }

  on(upstream: string): Credentials {
    return new Credentials(this.mechanism, this.user, this.#secret, this.actAs, upstream);
  }

  checkNotRejected(): void {
    if (this.isRejected) throw new GatewayError('login_failed', 'The mail server has refused this access token.');
  }

  revealSecret(): string {
    return this.#secret;
  }

  toJSON(): string {
    return '[credentials]';
  }

  [inspect.custom](): string {
    return this.toJSON();
  }
}
