import type { Credentials } from '../auth/credentials.js';
import type { LoginAttempt, LoginOutcome } from '../auth/login-attempt.js';
import { claimedUser, credentialsIn } from '../auth/sasl.js';
import { GatewayError } from '../common/errors.js';
import type { Route } from '../upstream/upstream.js';
import { Refusal } from './refusal.js';
import type { Router } from './router.js';
import type { Exchange } from './types.js';

const BASE64 = /^(?:[A-Za-z0-9+/]*={0,2})$/;
const MECHANISM = /^[A-Z0-9_-]{1,20}$/;
const MAX_MESSAGES = 16;

export function whyMechanismIsRefused(mechanism: string): string | undefined {
  if (!/^(?:EXTERNAL|.*-PLUS)$/i.test(mechanism)) return undefined;
  return `${mechanism} is not available: it would use the gateway's TLS connection, not the client's.`;
}

/** Tracks one login in a tunnel: throttles it, routes it to the user's upstream, and captures reusable credentials. */
export class LoginTracker {
  readonly #messages: Buffer[] = [];
  #mechanism = 'LOGIN';
  #attempt: LoginAttempt | undefined;
  #isRouted = false;

  /** `move` replaces the tunnel's connection with one to another upstream. */
  constructor(
    private readonly exchange: () => Exchange,
    private readonly router: Router,
    private readonly move: (route: Route) => Promise<void>,
  ) {}

  /** Undefined if the mechanism cannot be repeated. */
  get credentials(): Credentials | undefined {
    return credentialsIn(this.#mechanism, this.#messages)?.on(this.router.route.upstream.name);
  }

  /** Reads the words after AUTHENTICATE or AUTH. */
  begin([word = '', initial, ...extra]: string[]): { mechanism: string; initial: string | undefined } {
    const mechanism = word.replace(/^"(.*)"$/, '$1').toUpperCase();
    if (!MECHANISM.test(mechanism) || extra.length > 0) {
      throw new Refusal('This command takes a mechanism, and may take an initial response.');
    }
    const refused = whyMechanismIsRefused(mechanism);
    if (refused) throw new Refusal(refused);
    this.#mechanism = mechanism;
    return { mechanism, initial };
  }

  /**
   * Call before sending each SASL message. True if the tunnel moved to another upstream, where the command must be
   * resent.
   */
  addBase64Message(text: string): Promise<boolean> {
    if (!BASE64.test(text)) throw new Refusal('The SASL response is not base64.');
    return this.addMessage(Buffer.from(text, 'base64'));
  }

  async addMessage(message: Buffer): Promise<boolean> {
    if (this.#messages.push(message) > MAX_MESSAGES) throw new Refusal('The SASL exchange has too many steps.');
    if (this.#attempt) return false;
    const user = claimedUser(this.#mechanism, message);
    try {
      this.#attempt = await this.exchange().beginLogin(user);
      const hasMoved = await this.router.routeUser(user, this.move);
      this.#isRouted = true;
      return hasMoved;
    } catch (error) {
      throw error instanceof GatewayError ? Refusal.for(error) : error;
    }
  }

  /**
   * Without an outcome, the login was cut off or cancelled. The client may have inferred the result from the delay, so
   * that is a failure, unless the credentials can be checked again.
   */
  async end(outcome: LoginOutcome | undefined): Promise<void> {
    const credentials = !outcome && this.#isRouted && this.credentials;
    if (credentials) this.#attempt?.abandon(credentials);
    else await this.#attempt?.end(outcome ?? 'failed');
  }
}
