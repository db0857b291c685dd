import Type from 'typebox';
import { readQuota, replaceQuota } from '../../mail/mailboxes/quota.js';
import { REPEATABLE, writeMailboxOnce } from '../account/idempotency.js';
import { READ } from '../account/rights.js';
import { MailboxParams, mailboxProblems, mailboxQuery, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import type { TypedApp } from '../http/schemas.js';
import { amount, BODY_STATUSES, only, text } from '../http/schemas.js';
import { mailboxOf } from './mailbox-url.js';

const QUOTA_URL = '/mail/:mailbox/quota';
const RESOURCES = 'By name: `storage` and `annotation-storage` in bytes, `message` and `mailbox` as counts.';

const Limit = Type.Union([Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER }), Type.String()], {
  description: 'A number, or a string such as `2GiB`. Past 2^53, a string of digits.',
});

const Quota = Type.Object(
  {
    roots: Type.Array(
      Type.Object({
        name: text('User quota'),
        resources: Type.Record(Type.String(), Type.Object({ usage: amount(106_496), limit: amount(2_147_483_648) }), {
          description: RESOURCES,
          examples: [{ storage: { usage: 106_496, limit: 2_147_483_648 } }],
        }),
      }),
    ),
  },
  { title: 'Quota', description: 'The roots that govern the mailbox. A resource without a limit is left out.' },
);

const WantedRoot = only({
  name: Type.Optional(Type.String({ description: 'Not needed where the mailbox has one root.' })),
  resources: Type.Record(
    Type.String(),
    only({ limit: Limit, usage: Type.Optional(Type.Number({ description: 'Ignored.' })) }),
    {
      description: RESOURCES,
      maxProperties: 16,
      examples: [{ storage: { limit: '2GiB' } }],
    },
  ),
});

const about = (operationId: string, summary: string) => ({
  tags: ['Mailboxes'],
  operationId,
  summary,
  params: MailboxParams,
  querystring: mailboxQuery({}),
});

const readSchema = { ...about('getQuota', 'Usage and limits'), response: { 200: Quota, ...mailboxProblems() } };
const replaceSchema = {
  ...about('setQuota', 'Replace all the limits of the roots that are named'),
  headers: WRITE_HEADERS,
  body: only({ roots: Type.Array(WantedRoot, { minItems: 1, maxItems: 16 }) }),
  response: { 200: Quota, ...writeProblems(...BODY_STATUSES) },
};

export function addQuotaRoutes(app: TypedApp): void {
  app.get(QUOTA_URL, { config: READ, schema: readSchema }, async (request) => ({
    roots: await readQuota(mailboxOf(request)),
  }));

  app.put(QUOTA_URL, { schema: replaceSchema }, async (request, reply) => ({
    roots: await writeMailboxOnce(
      reply,
      mailboxOf(request),
      (ref) => replaceQuota(ref, request.body.roots),
      REPEATABLE,
    ),
  }));
}
