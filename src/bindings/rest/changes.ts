import Type from 'typebox';
import { toJson } from '../../common/json.js';
import { readChanges } from '../../mail/sync/changes.js';
import { Fields, Summary } from '../account/message-schemas.js';
import { READ } from '../account/rights.js';
import { Flags, MailboxParams, Modseq, mailboxProblems, mailboxQuery } from '../account/schemas.js';
import { chooseType, JSON_TYPE } from '../http/media-types.js';
import type { TypedApp } from '../http/schemas.js';
import { count, text } from '../http/schemas.js';
import { parseFields } from './fields.js';
import { mailboxOf } from './mailbox-url.js';
import { MessagePresenter } from './present.js';
import { NOT_MODIFIED, sendList } from './send-list.js';

export const ChangedFlags = Type.Array(Type.Object({ uid: count(2), flags: Flags, modseq: Modseq }));

const Changes = Type.Object(
  {
    state: text('1.jeyJvZiI6ImFzQTM1ejRnaklFIiwidWlkTmV4dCI6MTB9', 'The next `since`.'),
    changed: ChangedFlags,
    removed: text('3,7:9', 'A set of UIDs, or empty. It may name some that the client never had.'),
    added: Type.Array(Summary),
  },
  { title: 'Changes', description: 'A failure midway aborts the response.' },
);

const schema = {
  tags: ['Messages'],
  operationId: 'getChanges',
  summary: 'What has happened to the messages since a state',
  params: MailboxParams,
  querystring: mailboxQuery({
    since: Type.Optional(
      Type.String({
        description: 'An earlier `state`. With `0`, every message is added. If omitted, only `state` is set.',
      }),
    ),
    fields: Fields,
  }),
  response: { 200: Changes, ...NOT_MODIFIED, ...mailboxProblems(406, 410) },
};

export function addChangesRoute(app: TypedApp): void {
  app.get('/mail/:mailbox/changes', { config: READ, schema }, async (request, reply) => {
    const [given, type, { since, fields }] = [mailboxOf(request), chooseType(reply, [JSON_TYPE]), request.query];
    const { summary, detail } = new MessagePresenter(request, given, parseFields(fields));
    const { ref, added, state, changed, removed } = await readChanges(given, since, detail, (message) =>
      toJson(summary(message)),
    );
    return sendList(reply, type, { scope: ref, name: 'added', about: { state, changed, removed }, batches: added });
  });
}
