import Type, { type TSchema } from 'typebox';
import { toJson } from '../../common/json.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import { streamSummaries } from '../../mail/listing/batches.js';
import { parseOrder, SORT_FIELDS } from '../../mail/listing/order.js';
import { readPage } from '../../mail/listing/page.js';
import { type Detail, type ListedMessage, partsOf } from '../../mail/listing/summaries.js';
import { readThreads, type Thread as ThreadData, withLatest } from '../../mail/listing/threads.js';
import { FILTERS, searchIn, UIDS_IN_URL, uidsIn } from '../account/choice.js';
import { mailboxHref } from '../account/mailbox-names.js';
import { Fields, Summary, Thread } from '../account/message-schemas.js';
import { READ } from '../account/rights.js';
import { MailboxParams, mailboxProblems, mailboxQuery } from '../account/schemas.js';
import { LEMONADE_TYPE, MBOX_TYPE } from '../http/media-types.js';
import { BYTES, type TypedApp } from '../http/schemas.js';
import { withAndWithoutSlash } from '../http/trailing-slash.js';
import { ANNOTATIONS, extrasOf, MAILBOX_EXTRAS, MESSAGE_EXTRAS, parseFields } from './fields.js';
import { asFetchResponses, asThreadResponse } from './imap-syntax.js';
import { mailboxOf } from './mailbox-url.js';
import { sendMbox, wantsMbox } from './mbox.js';
import { MessagePresenter, presentMailbox } from './present.js';
import { PROGRESS, sendListing } from './progress.js';
import { MAILBOX_FIELDS } from './schemas/mailbox.js';
import { PAGING_FIELDS, ProgressLine } from './schemas/progress.js';
import { listResponse, NOT_MODIFIED, writerFor } from './send-list.js';

export const DEFAULT_LIMIT = 50;

const detailFor = (type: string, detail: Detail): Detail =>
  type === LEMONADE_TYPE ? { ...partsOf(detail), isNumbered: true, bodies: undefined } : detail;

export const PAGING = {
  limit: Type.Optional(Type.Integer({ minimum: 1, maximum: 1000, default: DEFAULT_LIMIT })),
  cursor: Type.Optional(Type.String({ description: 'Opaque. Follow `next` instead of building one.' })),
};

const IN_HEADERS = 'Outside JSON, `Lemonade-Matched` and `Link` stand for `matched` and `next`.';

const about = (operationId: string, summary: string) => ({
  tags: ['Messages'],
  operationId,
  summary,
  params: MailboxParams,
});

const orProgress = (item: TSchema) => Type.Union([item, ProgressLine]);

const orMbox = ({ description, content }: ReturnType<typeof listResponse>) => ({
  description: `${description} \`${MBOX_TYPE}\` is all matching messages as mboxrd, and a failure midway aborts it.`,
  content: { ...content, [MBOX_TYPE]: { schema: BYTES } },
});

const pageSchema = {
  ...about('getPage', 'A mailbox and a page of its messages, newest first'),
  querystring: mailboxQuery({
    ...PAGING,
    offset: Type.Optional(
      Type.Integer({
        minimum: 0,
        maximum: MAX_UID,
        description: 'How many messages to skip, as for a scroll bar. Unlike `next`, it shifts when mail arrives.',
      }),
    ),
    sort: Type.Optional(Type.String({ description: `One of ${SORT_FIELDS.join(', ')}. \`-date\` descends.` })),
    fields: Fields,
    ...ANNOTATIONS,
    ...FILTERS,
    ...PROGRESS,
  }),
  response: {
    200: orMbox(
      listResponse(
        IN_HEADERS,
        Type.Object({ ...MAILBOX_FIELDS, ...PAGING_FIELDS, messages: Type.Array(Summary) }),
        orProgress(Summary),
      ),
    ),
    ...NOT_MODIFIED,
    ...mailboxProblems(406),
  },
};
const allSchema = {
  ...about('listMessages', 'Any number of summaries, streamed in UID order'),
  querystring: mailboxQuery({ ...UIDS_IN_URL, fields: Fields, ...FILTERS, ...PROGRESS }),
  response: {
    200: listResponse(
      'A failure midway aborts the response.',
      Type.Object({ messages: Type.Array(Summary) }),
      orProgress(Summary),
    ),
    ...NOT_MODIFIED,
    ...mailboxProblems(406),
  },
};
const threadsSchema = {
  ...about('listThreads', 'A page of conversations, the most recent first'),
  querystring: mailboxQuery({ ...PAGING, fields: Fields, ...FILTERS, ...PROGRESS }),
  response: {
    200: listResponse(IN_HEADERS, Type.Object({ ...PAGING_FIELDS, threads: Type.Array(Thread) }), orProgress(Thread)),
    ...NOT_MODIFIED,
    ...mailboxProblems(406),
  },
};

/** The next page keeps the query of this one. */
export function pagingOf(
  query: object,
  path: string,
  { matched, nextCursor: cursor }: { matched?: number; nextCursor: string | null },
) {
  const pairs = Object.entries({ ...query, offset: [], cursor }).flatMap(([name, values]) =>
    [values].flat().map((value) => `${name}=${encodeURIComponent(`${value}`)}`),
  );
  return { matched, next: cursor && `${path}?${pairs.join('&')}` };
}

function threadAsJson({ summary }: MessagePresenter, { uids, parents }: ThreadData, latest: ListedMessage): string {
  const replies = [...parents].filter(([, parent]) => parent !== null);
  return toJson({ uids, parents: Object.fromEntries(replies), latest: summary(latest) });
}

export function addListingRoutes(app: TypedApp): void {
  for (const { url, hide } of withAndWithoutSlash(app, '/mail/:mailbox/')) {
    app.get(url, { config: READ, schema: { ...pageSchema, hide } }, async (request, reply) => {
      const [ref, { query }] = [mailboxOf(request, 'accepted'), request];
      if (wantsMbox(reply)) return sendMbox(reply, mailboxOf(request), searchIn(query, ref));
      const { limit = DEFAULT_LIMIT, cursor, sort, offset = 0 } = query;
      const fields = parseFields(query.fields, [...MESSAGE_EXTRAS, ...MAILBOX_EXTRAS]);
      const presenter = new MessagePresenter(request, ref, fields);
      const wanted = { search: searchIn(query, ref), limit, cursor, offset };
      return sendListing(reply, ref, async (ref, type) => {
        const order = parseOrder(sort);
        const extras = extrasOf(fields, query.annotations);
        const page = await readPage(
          ref,
          { ...wanted, detail: detailFor(type, presenter.detail), order, extras },
          writerFor(type, presenter.json, asFetchResponses),
        );
        const about = presentMailbox(request, page.mailbox);
        return {
          scope: page.ref,
          name: 'messages',
          about,
          paging: pagingOf(query, about.href, page),
          batches: page.batches,
        };
      });
    });
  }

  app.get('/mail/:mailbox/allmsgs', { config: READ, schema: allSchema }, async (request, reply) => {
    const { query } = request;
    const ref = mailboxOf(request, query.uids === undefined ? 'accepted' : undefined);
    const { json, detail } = new MessagePresenter(request, ref, parseFields(query.fields));
    const choice = { uids: uidsIn(query), search: searchIn(query, ref) };
    return sendListing(reply, ref, async (ref, type) => {
      const found = await streamSummaries(
        ref,
        choice,
        detailFor(type, detail),
        writerFor(type, json, asFetchResponses),
      );
      return { scope: found.ref, name: 'messages', batches: found.batches };
    });
  });

  app.get('/mail/:mailbox/threads', { config: READ, schema: threadsSchema }, async (request, reply) => {
    const [ref, { query }] = [mailboxOf(request), request];
    const { limit = DEFAULT_LIMIT, cursor } = query;
    const presenter = new MessagePresenter(request, ref, parseFields(query.fields));
    return sendListing(reply, ref, async (ref, type) => {
      const page = await readThreads(ref, { search: searchIn(query, ref), limit, cursor });
      const batches =
        type === LEMONADE_TYPE
          ? [[asThreadResponse(page.threads)]]
          : await withLatest(page, presenter.detail, (thread, latest) => threadAsJson(presenter, thread, latest));
      return {
        scope: page.ref,
        name: 'threads',
        paging: pagingOf(query, `${mailboxHref(request, ref.name)}threads`, page),
        batches,
      };
    });
  });
}
