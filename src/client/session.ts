import { hasCode } from './errors.js';
import type { Gateway } from './http/gateway.js';
import { type AnswerOf, type CallOptions, call, type RequestOf } from './rest.js';

/** A user with a password, an access token or a refresh token. */
export type Login = RequestOf<'logIn'>['body'];

export const logIn = (gateway: Gateway, login: Login, options?: CallOptions): Promise<AnswerOf<'logIn'>> =>
  call(gateway, 'logIn', { body: login }, options);

/** A session that has already ended is no error. */
export async function logOut(gateway: Gateway, options?: CallOptions): Promise<void> {
  await call(gateway, 'logOut', {}, options).catch((error) => hasCode(error, 'session_ended') || Promise.reject(error));
  [gateway.token, gateway.user] = [undefined, undefined];
}

/** Where a browser goes to sign in by OAuth2. */
export const oauthUrl = (gateway: Gateway, user?: string): string =>
  gateway.urlOf('/oauth/start', { user: user || undefined });
