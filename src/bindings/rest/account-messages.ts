import type { FastifyRequest } from 'fastify';
import Type from 'typebox';
import { clientVanished, invalidRequest } from '../../common/errors.js';
import { toJson } from '../../common/json.js';
import { SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { compileFilter } from '../../mail/search/filter.js';
import { readAccountPage } from '../../mail/whole-account/messages.js';
import { MatchWaiter } from '../../mail/whole-account/wait.js';
import { contextOf } from '../account/authentication.js';
import { FILTERS } from '../account/choice.js';
import { holdListener } from '../account/listener-hold.js';
import { Fields } from '../account/message-schemas.js';
import { READ } from '../account/rights.js';
import { mailProblems } from '../account/schemas.js';
import { chooseType, JSON_TYPE, NDJSON_TYPE } from '../http/media-types.js';
import { mountPath } from '../http/mount-path.js';
import type { OpenStreams } from '../http/open-streams.js';
import { only, type TypedApp } from '../http/schemas.js';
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

const MAX_WAIT_SECONDS = 600;

const schema = {
  tags: ['Messages'],
  operationId: 'searchAccount',
  summary: 'A page of the messages in all mailboxes, the most recently received first',
  querystring: only({
    mailbox: mailboxesParameter('all but Trash and Junk'),
    ...PAGING,
    fields: Fields,
    wait: Type.Optional(
      Type.Integer({
        minimum: 0,
        maximum: MAX_WAIT_SECONDS,
        description: 'How many seconds to wait for a first match.',
      }),
    ),
    ...FILTERS,
  }),
  response: {
    200: accountListResponse(
      'In NDJSON, `Lemonade-Matched` and `Link` stand for `matched` and `next`.',
      Type.Object({ ...PAGING_FIELDS, failed: FailedMailboxes, messages: Type.Array(LocatedSummary) }),
      LocatedSummary,
    ),
    ...NOT_MODIFIED,
    ...mailProblems(404, 406),
  },
};

export function addAccountMessagesRoute(app: TypedApp, gateway: Gateway, streams: OpenStreams): void {
  /** A request that waits counts as a listener, and ends as one does. */
  async function hold(request: FastifyRequest, waiter: MatchWaiter, seconds: number): Promise<void> {
    const { release } = holdListener(request, gateway, streams, () => waiter);
    const unsubscribe = contextOf(request).signal?.onCancel(() => waiter.fail(clientVanished()));
    try {
      await waiter.wait(seconds * SECOND);
    } finally {
      unsubscribe?.();
      release();
    }
  }

  app.get('/messages', { config: READ, schema }, async (request, reply) => {
    const context = contextOf(request);
    const { wait, ...query } = request.query;
    const { limit = DEFAULT_LIMIT, cursor } = query;
    const type = chooseType(reply, [JSON_TYPE, NDJSON_TYPE]);
    const { detail, summary } = new LocatedPresenter(request, parseFields(query.fields));
    const [mailboxes, search] = [mailboxesIn(query.mailbox), compileFilter(query, context.limits.maxNesting)];
    if (wait && cursor) throw invalidRequest('wait is for the first page, and cannot be used with cursor.');
    if (wait) await hold(request, new MatchWaiter(gateway.watchers, context, mailboxes, search), wait);

    const wanted = { mailboxes, search, limit, cursor, detail };
    const page = await readAccountPage(context, wanted, (message) => toJson(summary(message)));
    const paging = pagingOf(query, `${mountPath(request)}/messages`, page);
    return sendAccountList(
      reply,
      type,
      { scope: context, name: 'messages', paging, batches: page.batches },
      page.failed,
    );
  });
}
