import Type from 'typebox';
import { RIGHTS, type Scope } from '../../accounts/scope.js';
import { invalidRequest } from '../../common/errors.js';
import { DAY, SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import type { MailContext } from '../../mail/context.js';
import { resolveMailboxNames } from '../../mail/mailboxes/resolve-names.js';
import { formatIsoSeconds } from '../../mime/dates.js';
import type { TokenInfo } from '../../sessions/token-records.js';
import { callerOf, contextOf } from '../account/authentication.js';
import { REPEATABLE, writeOnce } from '../account/idempotency.js';
import { checkMailboxName } from '../account/mailbox-names.js';
import { mailProblems, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import { setSessionCookie, tokenOf } from '../http/identity.js';
import { BODY_STATUSES, noContent, nullable, only, type TypedApp, text } from '../http/schemas.js';

const DEFAULT_LIFETIME = 30 * DAY;

const Time = Type.String({ format: 'date-time', examples: ['2026-01-01T10:00:00Z'] });
const Id = text('A'.repeat(43));
const Rights = Type.Array(Type.Enum(RIGHTS), { minItems: 1, maxItems: 16, examples: [['read']] });
const TOKEN_FIELDS = {
  id: Id,
  name: text('backup'),
  scope: Rights,
  mailboxes: nullable(Type.Array(Type.String(), { examples: [['INBOX']] }), 'Null for all mailboxes.'),
  createdAt: Time,
  expiresAt: Time,
};

const about = (operationId: string, summary: string) => ({
  tags: ['Session'],
  operationId,
  summary,
  querystring: only({}),
});

const createSchema = {
  ...about('createToken', 'A scoped token, for a script or an app'),
  headers: WRITE_HEADERS,
  body: only({
    name: Type.Optional(Type.String({ maxLength: 200, examples: ['backup'] })),
    scope: Rights,
    mailboxes: Type.Optional(
      nullable(
        Type.Array(Type.String(), { minItems: 1, maxItems: 100, examples: [['INBOX']] }),
        'Full names, or special uses such as `\\Sent`. Their children are not included. By default, all mailboxes.',
      ),
    ),
    expiresIn: Type.Optional(Type.Integer({ minimum: 1, description: 'In seconds. Defaults to 30 days.' })),
  }),
  response: {
    201: Type.Object(
      { ...TOKEN_FIELDS, token: text(`lmt_${'A'.repeat(43)}`, 'For `Authorization: Bearer`.') },
      { description: 'No other answer holds the token.' },
    ),
    ...writeProblems(...BODY_STATUSES),
  },
};

const listSchema = {
  ...about('listTokens', "The account's tokens"),
  response: {
    200: Type.Object({ tokens: Type.Array(Type.Object(TOKEN_FIELDS)) }, { description: 'The oldest comes first.' }),
    ...mailProblems(),
  },
};

const revokeSchema = {
  ...about('revokeToken', 'Revoke a token, on every node'),
  params: Type.Object({ id: Id }),
  headers: WRITE_HEADERS,
  response: { 204: noContent('The token has ended, with its streams and tickets.'), ...writeProblems() },
};

const ListedSession = Type.Object({
  id: Id,
  createdAt: nullable(Time, 'Null for a session from a release that did not record it.'),
  current: Type.Boolean({ description: 'Whether this request came with it.', examples: [true] }),
});

const listSessionsSchema = {
  ...about('listSessions', "The account's sessions, on every node"),
  response: {
    200: Type.Object({ sessions: Type.Array(ListedSession) }, { description: 'The oldest comes first.' }),
    ...mailProblems(),
  },
};

const endSessionsSchema = {
  ...about('endSessions', 'End all sessions of the account, on every node'),
  headers: WRITE_HEADERS,
  response: { 204: noContent('They have ended, this one too. Tokens go on.'), ...writeProblems() },
};

const present = ({ id, name, scope, createdAt, expiresAt }: TokenInfo) => ({
  id,
  name,
  scope: scope.rights,
  mailboxes: scope.mailboxes,
  createdAt: formatIsoSeconds(createdAt),
  expiresAt: formatIsoSeconds(expiresAt),
});

/** None of these declares a right, so a token can use none of them. */
export function addTokenRoutes(app: TypedApp, { tokens, sessions, audit, settings }: Gateway): void {
  const maxLifetime = settings.maxTokenDays * DAY;

  app.post('/tokens', { schema: createSchema }, async (request, reply) => {
    const { name = '', scope: rights, mailboxes, expiresIn } = request.body;
    const lifetime = expiresIn === undefined ? Math.min(DEFAULT_LIFETIME, maxLifetime) : expiresIn * SECOND;
    if (lifetime > maxLifetime)
      throw invalidRequest(`expiresIn is in seconds, and max-token-days is ${settings.maxTokenDays}.`);
    async function issue(context: MailContext) {
      const scope: Scope = {
        rights: RIGHTS.filter((right) => rights.includes(right)),
        mailboxes: mailboxes ? await resolveMailboxNames(context, mailboxes.map(checkMailboxName)) : null,
      };
      const expiresAt = Math.ceil((Date.now() + lifetime) / SECOND) * SECOND;
      const issued = await tokens.issue(context, { name, scope, expiresAt });
      return { ...present(issued), token: issued.token };
    }
    const { context, session } = callerOf(request);
    // A token unseals the credentials, so its Idempotency-Key record is also sealed with the caller's own secret.
    const extraSecret = (session && tokenOf(request)) ?? context.account.credentials.revealSecret();
    return reply.code(201).send(await writeOnce(reply, context, issue, { extraSecret }));
  });

  app.get('/tokens', { schema: listSchema }, async (request) => ({
    tokens: (await tokens.records.list(contextOf(request).account)).map(present),
  }));

  app.delete('/tokens/:id', { schema: revokeSchema }, async (request, reply) => {
    const { id } = request.params;
    await writeOnce(reply, contextOf(request), (context) => tokens.revoke(context, id), { ...REPEATABLE, more: id });
    return reply.code(204).send(null);
  });

  app.get('/sessions', { schema: listSessionsSchema }, async (request) => {
    const { context, session } = callerOf(request);
    const listed = await sessions.listOf(context.account);
    return {
      sessions: listed.map(({ key, createdAt }) => ({
        id: key.slice(key.indexOf(':') + 1),
        createdAt: createdAt === undefined ? null : formatIsoSeconds(createdAt),
        current: key === session?.key,
      })),
    };
  });

  app.delete('/sessions', { schema: endSessionsSchema }, async (request, reply) => {
    const { context, session } = callerOf(request);
    async function endAll(): Promise<void> {
      await sessions.endAllOf(context.account);
      audit.sessionsEnded({ user: context.account.user, address: context.client, via: 'sessions' });
    }
    await writeOnce(reply, context, endAll, REPEATABLE);
    if (session?.isEnded) setSessionCookie(reply, null);
    return reply.code(204).send(null);
  });
}
