import { isUtf8 } from 'node:buffer';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Credentials } from '../../auth/credentials.js';
import { GatewayError } from '../../common/errors.js';
import type { SessionRecords } from '../../sessions/session-records.js';
import { clientOf } from '../nodes/hop.js';
import { mountPath } from './mount-path.js';

export const COOKIE_NAME = 'JSESSIONID';

export function bearerToken(authorization: string | undefined): string | undefined {
  return /^Bearer(?: +(.*))?$/i
    .exec(authorization ?? '')?.[0]
    .slice('Bearer'.length)
    .trim();
}

export function passwordCredentials(user: string, password: string): Credentials {
  // A NUL would make another user or password of it in SASL PLAIN. Some servers take an empty password as a guest's.
  if (user === '' || password === '' || `${user}${password}`.includes('\0')) {
    throw new GatewayError('login_failed', 'The user and the password must not be empty, or hold a NUL.');
  }
  return new Credentials('password', user, password);
}

export function basicCredentials(authorization: string | undefined): Credentials | undefined {
  const encoded = /^Basic +(\S+)$/i.exec(authorization ?? '')?.[1];
  if (encoded === undefined) return undefined;
  const bytes = Buffer.from(encoded, 'base64');
  // Python's requests, among others, sends Latin-1.
  const [user = '', ...password] = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1').split(':');
  return passwordCredentials(user, password.join(':'));
}

/** The session's token, from `Authorization: Bearer` or else the cookie. */
export function tokenOf({ headers, server }: FastifyRequest): string | undefined {
  const cookie = headers.cookie ? server.parseCookie(headers.cookie)[COOKIE_NAME] : undefined;
  return bearerToken(headers.authorization) ?? (cookie || undefined);
}

/** Like `tokenOf`, but `?streamToken=` comes first, and is used up. */
export async function streamTokenOf(request: FastifyRequest, records: SessionRecords): Promise<string | undefined> {
  const { streamToken } = request.query as { streamToken?: unknown };
  if (streamToken === undefined) return tokenOf(request);
  // A browser cannot leave its cookie out of a WebSocket.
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

/** Null clears the cookie. A plain header, since streamed answers do not pass through Fastify's hooks. */
export function setSessionCookie(reply: FastifyReply, token: string | null): void {
  const { request } = reply;
  const cookie = request.server.serializeCookie(COOKIE_NAME, token ?? '', {
    path: mountPath(request) || '/',
    httpOnly: true,
    sameSite: 'lax',
    secure: clientOf(request).isSecure,
    ...(token === null && { maxAge: 0, expires: new Date(0) }),
  });
  reply.header('set-cookie', cookie);
}
