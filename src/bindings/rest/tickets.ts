import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import { invalidRequest } from '../../common/errors.js';
import { formatDuration, SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { isHeld } from '../../mail/content/containers/parse-mime.js';
import { findContent } from '../../mail/content/find-content.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { issueUrlAuth } from '../../mail/tickets/url-auth.js';
import { noSuchTicket } from '../../sessions/tickets.js';
import { callerOf } from '../account/authentication.js';
import { etagOf } from '../account/etag.js';
import { writeMailboxOnce } from '../account/idempotency.js';
import { READ } from '../account/rights.js';
import { MessageParams, mailboxQuery, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import { CONTENT_HEADERS, contentResponses, sendContent } from '../account/send-content.js';
import { cancelSignalOf } from '../http/cancel-signal.js';
import { tokenOf } from '../http/identity.js';
import { memoryScopeOf } from '../http/memory.js';
import { mountPath } from '../http/mount-path.js';
import { BODY_STATUSES, noContent, nullable, only, problems, type TypedApp, text } from '../http/schemas.js';
import { mailboxOf } from './mailbox-url.js';
import { fileOf, PART_NUMBER } from './parts.js';

const DEFAULT_LIFETIME = 600 * SECOND;
const PART = new RegExp(`^${PART_NUMBER}$`);
const URLAUTH_EXAMPLE =
  'imap://demo@example.com/INBOX/;UID=1/;SECTION=2;EXPIRE=2026-01-01T10:00:00Z;URLAUTH=stream:internal:00';

const SipOffer = Type.Object({
  service: Type.Enum(['ivr', 'annc']),
  uri: text('sip:ivr@media.example.com', 'Where the INVITE goes.'),
  mscml: nullable(text('<MediaServerControl version="1.0">…'), 'For `ivr`, the body of the INFO that starts the play.'),
});

const createSchema = {
  tags: ['Parts'],
  operationId: 'createTicket',
  summary: 'A URL for one part, which needs no login',
  params: MessageParams,
  querystring: mailboxQuery({}),
  headers: WRITE_HEADERS,
  body: only({
    part: Type.Union([text('2'), Type.Integer()], { description: 'Such as `2` or `1.2`.' }),
    expiresIn: Type.Optional(Type.Integer({ minimum: 1, description: 'In seconds. Defaults to 600.' })),
    access: Type.Optional(
      Type.Enum(['stream', 'anonymous'], {
        description: 'Who may redeem `imapUrl`. Defaults to `stream`: trusted servers.',
      }),
    ),
  }),
  response: {
    201: Type.Object(
      {
        url: text(`https://mail.example.com/ticket?t=${'A'.repeat(43)}`, 'DELETE on it revokes it, as does logout.'),
        expiresAt: Type.String({ format: 'date-time', examples: ['2026-01-01T10:00:00Z'] }),
        imapUrl: nullable(
          text(URLAUTH_EXAMPLE),
          'Null for a token, or where the server gives none. It cannot be revoked.',
        ),
        sip: Type.Array(SipOffer, { description: 'The media servers that the mail server lists, in its order.' }),
      },
      { description: 'The ticket.' },
    ),
    ...writeProblems(...BODY_STATUSES),
  },
};

// The ticket is in the query string, which proxies can be configured not to log.
const byTicket = (operationId: string, summary: string) => ({
  tags: ['Parts'],
  operationId,
  summary,
  security: [],
  querystring: only({ t: text('A'.repeat(43), 'The ticket.') }),
});

const redeemSchema = {
  ...byTicket('redeemTicket', "A ticket's part"),
  headers: CONTENT_HEADERS,
  response: { ...contentResponses('*/*'), ...problems(400, 403, 404, 416, 429, 502, 503, 504) },
};

const revokeSchema = {
  ...byTicket('revokeTicket', 'Revoke a ticket, on every node'),
  response: { 204: noContent('It is revoked, and its downloads are cut.'), ...problems(400, 403, 404, 503) },
};

const urlOf = (request: FastifyRequest, ticket: string): string =>
  `${request.protocol}://${request.host}${mountPath(request)}/ticket?t=${ticket}`;

export function addCreateTicketRoute(app: TypedApp, { tickets, settings }: Gateway): void {
  const maxLifetime = settings.maxTicketLifetime;
  app.post('/mail/:mailbox/:uid/ticket', { config: READ, schema: createSchema }, async (request, reply) => {
    const [{ uid }, { expiresIn, access = 'stream' }] = [request.params, request.body];
    const number = `${request.body.part}`.trim().replaceAll('/', '.');
    if (!PART.test(number)) throw invalidRequest('part is a number such as "2" or "1.2".');
    const lifetime = expiresIn === undefined ? Math.min(DEFAULT_LIFETIME, maxLifetime) : expiresIn * SECOND;
    if (lifetime > maxLifetime)
      throw invalidRequest(`expiresIn is in seconds, and max-ticket-lifetime is ${formatDuration(maxLifetime)}.`);
    const { context, session, token: scoped } = callerOf(request);
    const token = (session ?? scoped) && tokenOf(request);
    async function issue(given: MailboxRef) {
      const { ref, part } = await findContent(given, uid, number);
      // In whole seconds, like EXPIRE in the URLAUTH URL.
      const expiresAt = Math.min(Math.ceil((Date.now() + lifetime) / SECOND) * SECOND, scoped?.expiresAt ?? Infinity);
      const target = { mailbox: ref.name, uidValidity: ref.uidValidity, uid, part: number, expiresAt };
      const url = urlOf(request, await tickets.issue(target, context.account, token));
      const until = new Date(expiresAt).toISOString().replace('.000', '');
      // The mail server knows nothing of a part inside a container. Its own URL would outlast a token's revocation.
      if (isHeld(part) || scoped) return { url, expiresAt: until, imapUrl: null, sip: [] };
      return { url, expiresAt: until, ...(await issueUrlAuth(context, target, access)) };
    }
    // A ticket unseals the credentials, so its Idempotency-Key record is also sealed with the caller's token or
    // password.
    const extraSecret = token ?? context.account.credentials.revealSecret();
    return reply.code(201).send(await writeMailboxOnce(reply, mailboxOf(request), issue, { extraSecret }));
  });
}

/**
 * The response ends only after the mail server's OK. A client that has every byte may by then be using the connection for
 * its next request.
 */
function abortUnlessSent(reply: FastifyReply): () => void {
  let sent = 0;
  reply.raw.once('pipe', (body) =>
    body.on('data', (chunk: Buffer) => {
      sent += chunk.length;
    }),
  );
  return () => {
    if (sent !== Number(reply.getHeader('content-length'))) reply.raw.destroy();
  };
}

export function addTicketRoutes(app: TypedApp, { tickets, settings: limits, mail: services }: Gateway): void {
  async function sendPart(reply: FastifyReply, ticket: string): Promise<never> {
    const [signal, cut] = [cancelSignalOf(reply), abortUnlessSent(reply)];
    const { target, account, release } = await tickets.redeem(ticket, reply.request.ip, cut);
    if (signal.isCancelled) release();
    else reply.raw.once('close', release);
    const memory = memoryScopeOf(reply, services.memory, account.foldedId, signal);
    const context = { account, limits, memory, services, client: reply.request.ip, signal };
    const mailbox = { context, name: target.mailbox, uidValidity: target.uidValidity };
    const { ref, part, content } = await findContent(mailbox, target.uid, target.part);
    return sendContent(reply, content, { ...fileOf(part), isInline: true }, etagOf(ref, target.uid, target.part));
  }

  app.route({
    method: ['GET', 'HEAD'],
    url: '/ticket',
    schema: redeemSchema,
    handler: ({ query }, reply) =>
      sendPart(reply.header('referrer-policy', 'no-referrer'), query.t).catch((error) => tickets.fail(query.t, error)),
  });

  app.delete('/ticket', { schema: revokeSchema }, async ({ query }, reply) => {
    if (!(await tickets.revoke(query.t))) throw noSuchTicket();
    return reply.code(204).send(null);
  });
}
