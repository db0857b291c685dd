import Type from 'typebox';
import { EVENT_TYPES } from '../../push/subscription.js';
import { FILTERS } from '../account/choice.js';
import { mailProblems, WRITE_HEADERS } from '../account/schemas.js';
import { BODY_STATUSES, noContent, nullable, only, text } from '../http/schemas.js';

const MAX_MAILBOXES = 100;
const EXAMPLE_URL = 'https://hooks.example.com/mail';

const time = (description?: string) =>
  Type.String({ format: 'date-time', examples: ['2026-01-01T10:00:00Z'], description });

const Id = text(`sub_${'0'.repeat(32)}`);
const EventTypes = Type.Array(Type.Enum(EVENT_TYPES), {
  minItems: 1,
  description: 'By default, all. `resync` is always delivered.',
  examples: [['added']],
});
const Filter = Type.Object(FILTERS, {
  additionalProperties: false,
  description: '`added` and `changed` come only for messages that match.',
  examples: [{ from: 'shop' }],
});
const expiresIn = Type.Optional(
  Type.Integer({ minimum: 1, examples: [86_400], description: 'In seconds. Defaults to 30 days.' }),
);

const FIELDS = {
  id: Id,
  href: text(`/subscriptions/sub_${'0'.repeat(32)}`),
  state: Type.Enum(['active', 'retrying', 'suspended'], {
    description: '`suspended`: the mail server has refused the credentials. PATCH resumes it.',
  }),
  webhook: nullable(Type.Object({ url: text(EXAMPLE_URL) })),
  webPush: nullable(Type.Object({ endpoint: text('https://push.example.com/send/abc') })),
  mailboxes: nullable(Type.Array(text('INBOX')), 'Null for all.'),
  events: EventTypes,
  filter: nullable(Filter),
  include: nullable(Type.Enum(['summary'])),
  token: nullable(text('A'.repeat(43)), 'The id of the token that made it, and with which it ends.'),
  createdAt: time(),
  expiresAt: time(),
  deliveredAt: nullable(time(), 'When the receiver last accepted a delivery.'),
  retryAt: nullable(time(), 'When a failed delivery is tried again.'),
  lastError: nullable(
    Type.Object({
      at: time(),
      code: text('delivery_failed', '`delivery_failed`, or an error code of the gateway.'),
      detail: text('The receiver answered 503.'),
    }),
    'It stays after the subscription has recovered.',
  ),
};

export const Subscription = Type.Object(FIELDS, { title: 'Subscription', description: 'A subscription.' });

const about = (operationId: string, summary: string) => ({
  tags: ['Push'],
  operationId,
  summary,
  querystring: only({}),
});
const params = Type.Object({ id: Id });
// 409, 410 and 422 are about `Idempotency-Key`.
const WRITE_STATUSES = [404, 409, 410, 422, ...BODY_STATUSES];

export const createSchema = {
  ...about('createSubscription', 'Have events delivered by webhook or Web Push'),
  headers: WRITE_HEADERS,
  body: Type.Object(
    {
      webhook: Type.Optional(Type.Object({ url: text(EXAMPLE_URL) })),
      webPush: Type.Optional(
        Type.Object(
          { endpoint: Type.String(), keys: Type.Object({ p256dh: Type.String(), auth: Type.String() }) },
          { description: "A browser's PushSubscription, as JSON." },
        ),
      ),
      mailboxes: Type.Optional(
        Type.Array(Type.String(), {
          minItems: 1,
          maxItems: MAX_MAILBOXES,
          description: 'Names, or special uses such as `\\Sent`. By default, all.',
        }),
      ),
      events: Type.Optional(EventTypes),
      filter: Type.Optional(Filter),
      include: Type.Optional(Type.Enum(['summary'], { description: "Adds each new message's summary." })),
      expiresIn,
    },
    { additionalProperties: false, examples: [{ webhook: { url: EXAMPLE_URL }, mailboxes: ['INBOX'] }] },
  ),
  response: {
    201: Type.Object(
      { ...FIELDS, secret: nullable(text('whsec_AAAA'), "Verifies a webhook's signatures. It is shown only here.") },
      { description: 'The subscription. Its events start from now.' },
    ),
    ...mailProblems(...WRITE_STATUSES),
  },
};

export const listSchema = {
  ...about('listSubscriptions', "The account's subscriptions, or a token's own"),
  response: {
    200: Type.Object({ subscriptions: Type.Array(Subscription) }, { description: 'The oldest first.' }),
    ...mailProblems(),
  },
};

export const showSchema = {
  ...about('getSubscription', "A subscription's state and last error"),
  params,
  response: { 200: Subscription, ...mailProblems(404) },
};

export const renewSchema = {
  ...about('renewSubscription', "Renew a subscription, with the caller's credentials"),
  params,
  headers: WRITE_HEADERS,
  body: only({ expiresIn }),
  response: { 200: Subscription, ...mailProblems(...WRITE_STATUSES) },
};

export const deleteSchema = {
  ...about('deleteSubscription', 'End a subscription'),
  params,
  headers: WRITE_HEADERS,
  response: { 204: noContent('It has ended.'), ...mailProblems(...WRITE_STATUSES) },
};
