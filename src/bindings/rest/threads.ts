import type { FastifyRequest } from 'fastify';
import Type from 'typebox';
import { toJson } from '../../common/json.js';
import { compileFilter } from '../../mail/search/filter.js';
import { listAccountThreads, readAccountThread } from '../../mail/whole-account/threads/threads.js';
import { contextOf } from '../account/authentication.js';
import { FILTERS } from '../account/choice.js';
import { Fields, Summary } from '../account/message-schemas.js';
import { READ } from '../account/rights.js';
import { mailProblems } from '../account/schemas.js';
import { chooseType, JSON_TYPE, NDJSON_TYPE } from '../http/media-types.js';
import { mountPath } from '../http/mount-path.js';
import { count, nullable, only, type TypedApp, text } from '../http/schemas.js';
import {
  accountListResponse,
  FailedMailboxes,
  LocatedPresenter,
  LocatedSummary,
  mailboxesIn,
  mailboxesParameter,
  sendAccountList,
} from './account-wide.js';
import { parseFields } from './fields.js';
import { DEFAULT_LIMIT, PAGING, pagingOf } from './listings.js';
import { PAGING_FIELDS } from './schemas/progress.js';
import { NOT_MODIFIED } from './send-list.js';

const ID = 'NFBbX5gS0f1kQ0m2vJ3x7A';

const Id = text(ID, 'It stays when a reply arrives or a message moves.');
const Subject = nullable(text('Invoice 2041'), 'That of the oldest message.');

const Conversation = Type.Object(
  {
    id: Id,
    href: text(`/threads/${ID}`),
    subject: Subject,
    participants: Summary.properties.from,
    total: count(3),
    unseen: count(1),
    flagged: count(0, 'How many of its messages are flagged.'),
    latest: LocatedSummary,
  },
  { title: 'Conversation' },
);

const listSchema = {
  tags: ['Messages'],
  operationId: 'listConversations',
  summary: 'A page of conversations across INBOX, Sent and Archive, the most recent first',
  querystring: only({ mailbox: mailboxesParameter('INBOX'), ...PAGING, fields: Fields, ...FILTERS }),
  response: {
    200: accountListResponse(
      'NDJSON has one conversation on each line, and `Link` stands for `next`.',
      Type.Object({ failed: FailedMailboxes, next: PAGING_FIELDS.next, threads: Type.Array(Conversation) }),
      Conversation,
    ),
    ...NOT_MODIFIED,
    ...mailProblems(404, 406, 409),
  },
};

const readSchema = {
  tags: ['Messages'],
  operationId: 'getConversation',
  summary: "A conversation's messages, oldest first by Date",
  params: Type.Object({ id: text(ID, "A conversation's `id`, or a message's `threadId`.") }),
  querystring: only({ mailbox: mailboxesParameter('none but INBOX, Sent and Archive'), fields: Fields }),
  response: {
    200: accountListResponse(
      'NDJSON has one message on each line.',
      Type.Object({ id: Id, subject: Subject, failed: FailedMailboxes, messages: Type.Array(LocatedSummary) }),
      LocatedSummary,
    ),
    ...NOT_MODIFIED,
    ...mailProblems(404, 406, 409),
  },
};

/** It repeats the list's mailboxes, in which the conversation would not be looked for otherwise. */
function hrefOf(request: FastifyRequest, id: string, mailboxes: string[] = []): string {
  const query = mailboxes.flatMap((name) => (name === 'INBOX' ? [] : `mailbox=${encodeURIComponent(name)}`)).join('&');
  return `${mountPath(request)}/threads/${encodeURIComponent(id)}${query && `?${query}`}`;
}

export function addThreadRoutes(app: TypedApp): void {
  app.get('/threads', { config: READ, schema: listSchema }, async (request, reply) => {
    const [context, { query }] = [contextOf(request), request];
    const type = chooseType(reply, [JSON_TYPE, NDJSON_TYPE] as const);
    const { summary, detail } = new LocatedPresenter(request, parseFields(query.fields));
    const { limit = DEFAULT_LIMIT, cursor } = query;
    const [mailboxes, search] = [mailboxesIn(query.mailbox), compileFilter(query, context.limits.maxNesting)];
    const { batches, failed, nextCursor } = await listAccountThreads(
      context,
      { mailboxes, search, limit, cursor, detail },
      ({ id, subject, participants, total, unseen, flagged }, latest) => {
        const href = hrefOf(request, id, mailboxes);
        return toJson({ id, href, subject, participants, total, unseen, flagged, latest: summary(latest) });
      },
    );
    const paging = pagingOf(query, `${mountPath(request)}/threads`, { nextCursor });
    return sendAccountList(reply, type, { scope: context, name: 'threads', paging, batches }, failed);
  });

  app.get('/threads/:id', { config: READ, schema: readSchema }, async (request, reply) => {
    const [context, { query, params }] = [contextOf(request), request];
    const type = chooseType(reply, [JSON_TYPE, NDJSON_TYPE] as const);
    const { summary, detail } = new LocatedPresenter(request, parseFields(query.fields));
    const wanted = { id: params.id, mailboxes: mailboxesIn(query.mailbox), detail };
    const { thread, failed, batches } = await readAccountThread(context, wanted, (message) => toJson(summary(message)));
    const about = { id: thread.id, subject: thread.subject };
    return sendAccountList(reply, type, { scope: context, name: 'messages', about, batches }, failed);
  });
}
