import Type from 'typebox';
import { expunge } from '../../mail/mutations/remove.js';
import { transferMessages } from '../../mail/mutations/transfer.js';
import { choiceToChange, FILTERS, UIDS_IN_BODY, UIDS_IN_URL, uidsIn } from '../account/choice.js';
import { checkMailboxName } from '../account/mailbox-names.js';
import { WRITE } from '../account/rights.js';
import { MailboxParams, mailboxQuery, UidList, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import { BODY_STATUSES, count, nullable, only, type TypedApp, text } from '../http/schemas.js';
import { mailboxOf } from './mailbox-url.js';
import { PROGRESS, resultWithProgress, sendResult } from './progress.js';

const about = (operationId: string, summary: string) => ({
  tags: ['Messages'],
  operationId,
  summary,
  params: MailboxParams,
  headers: WRITE_HEADERS,
});

const Transferred = Type.Object(
  {
    uids: Type.Record(Type.String(), nullable(Type.Integer()), {
      description: 'Maps each old UID to the new UID. Null without UIDPLUS.',
      examples: [{ 4: 131, 5: 132 }],
    }),
    uidValidity: nullable(count(1_767_225_600), "The target mailbox's UIDVALIDITY."),
  },
  { title: 'Transferred', description: 'UIDs that do not exist are left out.' },
);

const transferSchema = (operationId: string, summary: string) => ({
  ...about(operationId, summary),
  description: 'Choose the messages by `uids`, by filters, or by both.',
  querystring: mailboxQuery({ ...UIDS_IN_URL, ...FILTERS, ...PROGRESS }),
  body: only({ to: text('Archive', 'The full name of the target mailbox.'), ...UIDS_IN_BODY }),
  response: { 200: resultWithProgress(Transferred), ...writeProblems(...BODY_STATUSES, 507) },
});

const TRANSFERS = [
  ['copy', 'COPY', transferSchema('copyMessages', 'Copy messages to another mailbox')],
  ['move', 'MOVE', transferSchema('moveMessages', 'Move messages to another mailbox')],
] as const;

const expungeSchema = {
  ...about('expunge', 'Remove the messages flagged \\Deleted: all of them, or those among `uids`'),
  querystring: mailboxQuery({ ...UIDS_IN_URL, ...PROGRESS }),
  body: only(UIDS_IN_BODY),
  response: {
    200: resultWithProgress(Type.Object({ expunged: UidList }, { description: 'The UIDs that were removed.' })),
    ...writeProblems(...BODY_STATUSES),
  },
};

export function addTransferRoutes(app: TypedApp): void {
  for (const [action, verb, schema] of TRANSFERS) {
    app.post(`/mail/:mailbox/${action}`, { config: WRITE, schema }, async (request, reply) => {
      const [mailbox, { query, body }] = [mailboxOf(request), request];
      const [choice, to] = [choiceToChange(query, body, mailbox), checkMailboxName(body.to)];
      return sendResult(reply, mailbox, (ref) => transferMessages(ref, verb, choice, to));
    });
  }

  app.post('/mail/:mailbox/expunge', { config: WRITE, schema: expungeSchema }, async (request, reply) => {
    const [mailbox, uids] = [mailboxOf(request), uidsIn(request.query, request.body)];
    return sendResult(reply, mailbox, async (ref) => ({ expunged: await expunge(ref, uids) }));
  });
}
