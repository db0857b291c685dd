import Type from 'typebox';
import { toJson } from '../../common/json.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import { type AccountChanges, type MailboxChanges, readAccountChanges } from '../../mail/whole-account/changes.js';
import { contextOf } from '../account/authentication.js';
import { Fields } from '../account/message-schemas.js';
import { READ } from '../account/rights.js';
import { mailProblems } from '../account/schemas.js';
import { chooseType, JSON_TYPE } from '../http/media-types.js';
import { count, nullable, only, type TypedApp, text } from '../http/schemas.js';
import { FailedMailboxes, LocatedPresenter, LocatedSummary, mailboxesIn, mailboxesParameter } from './account-wide.js';
import { ChangedFlags } from './changes.js';
import { parseFields } from './fields.js';

const DEFAULT_LIMIT = 500;

const ChangedMailbox = Type.Object(
  {
    name: text('INBOX'),
    uidValidity: count(1),
    total: count(9, 'Of the whole mailbox, even with `window`.'),
    unseen: nullable(count(6)),
    reset: Type.Boolean({ description: 'Drop what you hold of this mailbox, and then apply the rest.' }),
    changed: ChangedFlags,
    removed: text('3,7:9', 'The UIDs that have left the mailbox or the window. It may name some that you never had.'),
    added: Type.Array(LocatedSummary, { description: 'Newest first. Each replaces any that you hold with its UID.' }),
  },
  { title: 'ChangedMailbox' },
);

const schema = {
  tags: ['Messages'],
  operationId: 'getAccountChanges',
  summary: 'What has happened to the whole account since a state',
  querystring: only({
    since: Type.Optional(Type.String({ default: '0', description: 'An earlier `state`, or `0` to begin.' })),
    limit: Type.Optional(
      Type.Integer({
        minimum: 1,
        maximum: 5000,
        default: DEFAULT_LIMIT,
        description: 'The most added and changed messages in one answer.',
      }),
    ),
    window: Type.Optional(
      Type.Integer({
        minimum: 1,
        maximum: MAX_UID,
        description: 'Follow only this many of the newest in each mailbox.',
      }),
    ),
    mailbox: mailboxesParameter('all'),
    fields: Fields,
  }),
  response: {
    200: Type.Object(
      {
        state: text('1.aq1bKT1OyUnIsdjQ2NalS0lEqyi8vVrKKjq0FAA', 'The next `since`.'),
        more: Type.Boolean({ description: 'Ask again at once, with the new state.' }),
        gone: Type.Array(text('Suppliers'), { description: 'The mailboxes that were deleted or renamed.' }),
        failed: FailedMailboxes,
        mailboxes: Type.Array(ChangedMailbox, { description: 'Only those that changed.' }),
      },
      { title: 'AccountChanges' },
    ),
    ...mailProblems(404, 406, 410),
  },
};

/** `items` are JSON already. */
const withList = (fields: object, name: string, items: string[]): string =>
  `${toJson(fields).slice(0, -1)},"${name}":[${items.join()}]}`;

const mailboxAsJson = ({ name, uidValidity, total, unseen, reset, changed, removed, added }: MailboxChanges): string =>
  withList({ name, uidValidity, total, unseen, reset, changed, removed }, 'added', added);

const asJson = ({ state, more, gone, failed, mailboxes }: AccountChanges): string =>
  `${withList({ state, more, gone, failed }, 'mailboxes', mailboxes.map(mailboxAsJson))}\n`;

export function addAccountChangesRoute(app: TypedApp): void {
  app.get('/changes', { config: READ, schema }, async (request, reply) => {
    const type = chooseType(reply, [JSON_TYPE]);
    const { since = '0', limit = DEFAULT_LIMIT, window, mailbox, fields } = request.query;
    const { summary, detail } = new LocatedPresenter(request, parseFields(fields));
    const changes = await readAccountChanges(contextOf(request), {
      since,
      limit,
      window,
      mailboxes: mailboxesIn(mailbox),
      detail,
      project: (message) => toJson(summary(message)),
    });
    return reply.type(`${type}; charset=utf-8`).send(asJson(changes) as never) as never;
  });
}
