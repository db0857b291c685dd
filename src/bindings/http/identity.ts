import { isUtf8 } from 'node:buffer';
import { unescape as unescapeQuery } from 'node:querystring';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Credentials } from '../../auth/credentials.js';
import { GatewayError } from '../../common/errors.js';
import type { SessionRecords } from '../../sessions/session-records.js';
import { isScopedToken } from '../../sessions/token.js';
import { looksLikeToken } from '../../store/sealer.js';
import { clientOf } from '../nodes/hop.js';
import { isFromBrowser, NO_BASIC_COOKIE } from './browser.js';
import { isInHost } from './host.js';
import { mountPath } from './mount-path.js';

export const COOKIE_NAME = 'JSESSIONID';

export function bearerToken(authorization: string | undefined): string | undefined {
  return /^Bearer(?: +(.*))?$/i
    .exec(authorization ?? '')?.[0]
    .slice('Bearer'.length)
    .trim();
}

export function passwordCredentials(user: string, password: string): Credentials {
  // NUL separates the fields of SASL PLAIN (RFC 4616). Some servers treat an empty password as a guest login.
  if (user === '' || password === '' || `${user}${password}`.includes('\0')) {
    throw new GatewayError('login_failed', 'The user and the password must not be empty, or hold a NUL.');
  }
  return new Credentials('password', user, password);
}

/** Parses HTTP Basic credentials (RFC 7617). */
export function basicCredentials(authorization: string | undefined): Credentials | undefined {
  const encoded = /^Basic +(\S+)$/i.exec(authorization ?? '')?.[1];
  if (encoded === undefined) return undefined;
  const bytes = Buffer.from(encoded, 'base64');
  // Python's requests, among others, sends Latin-1.
  const [user = '', ...password] = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1').split(':');
  return passwordCredentials(user, password.join(':'));
}

export const cookiesOf = ({ headers, server }: FastifyRequest) =>
  headers.cookie ? server.parseCookie(headers.cookie) : {};

/**
 * The Bearer that is meant for the gateway. In a host application, one of another form, such as a JWT, is the host's.
 * One of our form never falls back to the cookie, which may be another user's.
 */
export function ownBearerOf({ headers, server }: FastifyRequest): string | undefined {
  const bearer = bearerToken(headers.authorization);
  return bearer && isInHost(server) && !looksLikeToken(bearer) && !isScopedToken(bearer) ? undefined : bearer;
}

/** Whether a Bearer has taken the place of a different cookie. In a host application, it may be the host's. */
export function hidesCookie(request: FastifyRequest): boolean {
  const cookie = cookiesOf(request)[COOKIE_NAME];
  return isInHost(request.server) && Boolean(cookie) && cookie !== tokenOf(request);
}

/** The session's token, from `Authorization: Bearer` or else the cookie. */
export function tokenOf(request: FastifyRequest): string | undefined {
  return ownBearerOf(request) ?? (cookiesOf(request)[COOKIE_NAME] || undefined);
}

/** Whether this is a browser that has used a session, and whose Basic credentials may be an earlier user's. */
export function ignoresBasic(request: FastifyRequest): boolean {
  const cookies = cookiesOf(request);
  return NO_BASIC_COOKIE in cookies || (Boolean(cookies[COOKIE_NAME]) && isFromBrowser(request));
}

/** Tabs share cookies, so a tab may still show one user after another has logged in. */
export function checkExpectedUser({ headers }: FastifyRequest, { user }: Credentials): void {
  const expected = headers['lemonade-user']?.toString();
  if (expected === undefined || expected === user || unescapeQuery(expected) === user) return;
  throw new GatewayError('not_logged_in', 'This login belongs to a different user than the Lemonade-User header.');
}

/** Like `tokenOf`, but `?streamToken=` comes first, and is used up. */
export async function streamTokenOf(request: FastifyRequest, records: SessionRecords): Promise<string | undefined> {
  const { streamToken } = request.query as { streamToken?: unknown };
  if (streamToken === undefined) return tokenOf(request);
  // An empty token means "ignore the cookie", since a browser cannot omit cookies from a WebSocket.
  if (streamToken === '') return undefined;
  const token = await records.redeemStreamToken(String(streamToken));
  if (token !== undefined) return token;
  throw new GatewayError('not_logged_in', 'The stream token is unknown, has expired or was used before.');
}

/** The name in `?upstream=`, in lower case. Any URL takes it. */
export function upstreamIn({ query }: FastifyRequest): string | undefined {
  const [, name] = Object.entries(query as object).find(([key]) => key.toLowerCase() === 'upstream') ?? [];
  return name === undefined ? undefined : String(name).toLowerCase();
}

/** Null clears the cookie. It sets the header itself, since streamed answers do not pass through Fastify's hooks. */
export function setSessionCookie(reply: FastifyReply, token: string | null): void {
  const { request } = reply;
  const { isSecure: secure } = clientOf(request);
  const options = { path: mountPath(request) || '/', httpOnly: true, sameSite: 'lax', secure } as const;
  const expiry = token === null && { maxAge: 0, expires: new Date(0) };
  reply.header('set-cookie', request.server.serializeCookie(COOKIE_NAME, token ?? '', { ...options, ...expiry }));
  if (isFromBrowser(request)) reply.header('set-cookie', request.server.serializeCookie(NO_BASIC_COOKIE, '1', options));
}
