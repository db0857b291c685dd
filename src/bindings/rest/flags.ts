import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { invalidRequest } from '../../common/errors.js';
import type { FlagState } from '../../mail/mutations/flag-batch.js';
import type { FlagChange } from '../../mail/mutations/flag-steps.js';
import { changeFlags, readFlags, storeFlags } from '../../mail/mutations/flags.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { choiceToChange, eitherOf, FILTERS, UIDS_IN_BODY, UIDS_IN_URL } from '../account/choice.js';
import { etagOfFlags, expectationIn, matchesEtag } from '../account/etag.js';
import { REPEATABLE, writeMailboxOnce } from '../account/idempotency.js';
import { READ, WRITE } from '../account/rights.js';
import {
  BY_NUMBER,
  CONDITIONAL_WRITE_HEADERS,
  Flags,
  MailboxParams,
  MessageParams,
  Modseq,
  mailboxProblems,
  mailboxQuery,
  UidList,
  WRITE_HEADERS,
  writeProblems,
} from '../account/schemas.js';
import type { TypedApp } from '../http/schemas.js';
import { BODY_STATUSES, only } from '../http/schemas.js';
import { mailboxOf } from './mailbox-url.js';
import { PROGRESS, resultWithProgress, sendResult } from './progress.js';
import { NOT_MODIFIED } from './send-list.js';

const FLAGS_URL = '/mail/:mailbox/:uid/flags';
const MAX_MODSEQ = 2n ** 63n - 1n;

const State = Type.Object({ flags: Flags, modseq: Modseq }, { description: 'The flags, with an `ETag`.' });
const ADD_AND_REMOVE = { add: Type.Optional(Flags), remove: Type.Optional(Flags) };
const UnchangedSince = Type.Union(
  [Type.String({ pattern: '^\\d{1,19}$' }), Type.Integer({ minimum: 0, maximum: 2 ** 53 })],
  {
    description: 'Skip the messages whose mod-sequence is higher.',
  },
);

const about = (operationId: string, summary: string) => ({
  tags: ['Flags'],
  operationId,
  summary,
  params: MessageParams,
  querystring: mailboxQuery({}),
});

const readSchema = {
  ...about('getFlags', "A message's flags"),
  querystring: mailboxQuery(BY_NUMBER),
  response: { 200: State, ...NOT_MODIFIED, ...mailboxProblems() },
};

const writing = {
  headers: CONDITIONAL_WRITE_HEADERS,
  response: { 200: State, ...writeProblems(...BODY_STATUSES, 412) },
};
const replaceSchema = { ...about('setFlags', "Replace a message's flags"), ...writing, body: only({ flags: Flags }) };
const changeSchema = { ...about('changeFlags', 'Add and remove flags'), ...writing, body: only(ADD_AND_REMOVE) };

const storeSchema = {
  ...about('storeFlags', 'Change the flags of many messages'),
  params: MailboxParams,
  headers: WRITE_HEADERS,
  querystring: mailboxQuery({ ...UIDS_IN_URL, unchangedSince: Type.Optional(UnchangedSince), ...FILTERS, ...PROGRESS }),
  body: only({
    ...ADD_AND_REMOVE,
    flags: Type.Optional(Flags),
    ...UIDS_IN_BODY,
    unchangedSince: Type.Optional(UnchangedSince),
  }),
  response: {
    200: resultWithProgress(
      Type.Object(
        { updated: UidList, conflicts: Type.Array(Type.Integer(), { examples: [[]] }) },
        { description: 'UIDs that do not exist are in neither list.' },
      ),
    ),
    ...writeProblems(...BODY_STATUSES),
  },
};

function present(uid: number, state: FlagState) {
  return { etag: etagOfFlags(uid, state), body: { flags: state.flags, modseq: state.modseq } };
}

async function change(reply: FastifyReply, mailbox: MailboxRef, uid: number, wanted: FlagChange) {
  const write = async (ref: MailboxRef) =>
    present(uid, await changeFlags(ref, uid, wanted, expectationIn(reply.request, uid)));
  const { etag, body } = await writeMailboxOnce(reply, mailbox, write, REPEATABLE);
  reply.header('etag', etag);
  return body;
}

export function addFlagRoutes(app: TypedApp): void {
  app.get(FLAGS_URL, { config: READ, schema: readSchema }, async (request, reply) => {
    const [mailbox, { uid }] = [mailboxOf(request), request.params];
    const { etag, body } = present(uid, await readFlags(mailbox, uid));
    reply.header('etag', etag);
    if (!matchesEtag(request.headers['if-none-match'], etag)) return body;
    return reply.code(304).send(null);
  });

  app.put(FLAGS_URL, { config: WRITE, schema: replaceSchema }, (request, reply) =>
    change(reply, mailboxOf(request), request.params.uid, request.body),
  );

  app.patch(FLAGS_URL, { config: WRITE, schema: changeSchema }, (request, reply) =>
    change(reply, mailboxOf(request), request.params.uid, request.body),
  );

  app.post('/mail/:mailbox/storeflags', { config: WRITE, schema: storeSchema }, async (request, reply) => {
    const [mailbox, { query, body }] = [mailboxOf(request), request];
    const given = eitherOf('unchangedSince', query.unchangedSince, body.unchangedSince);
    const since = given === undefined ? undefined : BigInt(given);
    if (since !== undefined && since > MAX_MODSEQ) throw invalidRequest('unchangedSince is above 2^63-1.');
    const choice = choiceToChange(query, body, mailbox);
    return sendResult(reply, mailbox, (ref) => storeFlags(ref, choice, body, since), REPEATABLE);
  });
}
