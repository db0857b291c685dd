import { isUtf8 } from 'node:buffer';
import { GatewayError } from '../common/errors.js';
import { Credentials } from './credentials.js';

const SEPARATOR = '\x01';

const escapeName = (name: string): string => name.replaceAll('=', '=3D').replaceAll(',', '=2C');
const unescapeName = (name: string): string => name.replace(/=2C/gi, ',').replace(/=3D/gi, '=');

type TokenMechanism = 'XOAUTH2' | 'OAUTHBEARER';

/** Prefers the mechanism that the client used, and falls back to the other if the server lacks it. */
export function tokenMechanism({ mechanism }: Credentials, isOffered: (name: string) => boolean): TokenMechanism {
  if (mechanism === 'grant') throw new Error("A grant's key must not be sent to a mail server.");
  const names: TokenMechanism[] = mechanism === 'XOAUTH2' ? ['XOAUTH2', 'OAUTHBEARER'] : ['OAUTHBEARER', 'XOAUTH2'];
  const offered = names.find(isOffered);
  if (offered) return offered;
  throw new GatewayError('not_supported', 'The mail server does not accept OAuth2 access tokens.');
}

/** The client's messages for a mechanism, in base64. PLAIN is RFC 4616, and OAUTHBEARER is RFC 7628. */
export function saslLines(mechanism: TokenMechanism | 'PLAIN' | 'LOGIN', credentials: Credentials): string[] {
  const { user, actAs } = credentials;
  const secret = credentials.revealSecret();
  const bearer = (identity: string) => [identity, `auth=Bearer ${secret}`, '', ''].join(SEPARATOR);
  // A server reports a bad token in a challenge, and sends its refusal only after the client has answered that.
  const messages = {
    PLAIN: [[actAs, user, secret].join('\0')],
    LOGIN: [user, secret],
    XOAUTH2: [bearer(`user=${user}`), ''],
    OAUTHBEARER: [bearer(`n,a=${escapeName(user)},`), SEPARATOR],
  };
  return messages[mechanism].map((message) => Buffer.from(message).toString('base64'));
}

/** The user that a client's first message names, or empty where the mechanism hides it. */
export function claimedUser(mechanism: string, firstMessage: Buffer): string {
  const text = firstMessage.toString();
  const [identity = ''] = text.split(SEPARATOR);
  if (mechanism === 'PLAIN') return text.split('\0')[1] ?? '';
  if (mechanism === 'LOGIN') return text;
  if (mechanism === 'XOAUTH2') return /^user=(.*)/s.exec(identity)?.[1] ?? '';
  if (mechanism === 'OAUTHBEARER') return unescapeName(/,a=([^,]*)/.exec(identity)?.[1] ?? '');
  if (mechanism === 'CRAM-MD5') return text.slice(0, Math.max(0, text.lastIndexOf(' ')));
  return mechanism.startsWith('SCRAM-') ? unescapeName(/,n=([^,]*)/.exec(text)?.[1] ?? '') : '';
}

/** Extracts the credentials from a client's SASL messages, if they can be reused to log in as the same user. */
export function credentialsIn(mechanism: string, messages: Buffer[]): Credentials | undefined {
  const [first, second] = messages;
  if (!first || !messages.every((message) => isUtf8(message))) return undefined;
  const user = claimedUser(mechanism, first);
  if (user === '') return undefined;

  if (mechanism === 'LOGIN' && second && messages.length === 2) {
    return new Credentials('password', user, second.toString());
  }
  if (messages.length > 1) return undefined;
  if (mechanism === 'PLAIN') {
    const [actAs, , password, ...extra] = first.toString().split('\0');
    if (password === undefined || extra.length > 0) return undefined;
    return new Credentials('password', user, password, actAs === user ? '' : actAs);
  }
  if (mechanism !== 'XOAUTH2' && mechanism !== 'OAUTHBEARER') return undefined;
  const fields = first.toString().split(SEPARATOR);
  const token = fields.map((field) => /^auth=Bearer (.+)$/i.exec(field)?.[1]).find(Boolean);
  return token === undefined ? undefined : new Credentials(mechanism, user, token);
}
