import Type from 'typebox';
import { changeAnnotations, readAnnotations } from '../../mail/mailboxes/annotations.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { REPEATABLE, writeMailboxOnce } from '../account/idempotency.js';
import { READ, WRITE } from '../account/rights.js';
import { MailboxParams, mailboxProblems, mailboxQuery, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import type { TypedApp } from '../http/schemas.js';
import { BODY_STATUSES, only } from '../http/schemas.js';
import { ANNOTATIONS, entriesIn } from './fields.js';
import { mailboxOf } from './mailbox-url.js';
import { Annotations } from './schemas/mailbox.js';

const ANNOTATIONS_URL = '/mail/:mailbox/annotations';

const about = (operationId: string, summary: string) => ({
  tags: ['Mailboxes'],
  operationId,
  summary,
  params: MailboxParams,
});
const answer = (description: string) => Type.Object({ annotations: Annotations }, { description });

const readSchema = {
  ...about('getAnnotations', "A mailbox's annotations"),
  querystring: mailboxQuery(ANNOTATIONS),
  response: { 200: answer('The requested entries, or by default all that have a value.'), ...mailboxProblems() },
};
const changeSchema = {
  ...about('changeAnnotations', 'Set some annotations, or remove them with null'),
  querystring: mailboxQuery({}),
  headers: WRITE_HEADERS,
  body: only({ annotations: Annotations }),
  response: { 200: answer('All entries that have a value.'), ...writeProblems(...BODY_STATUSES, 507) },
};

export function addAnnotationRoutes(app: TypedApp): void {
  app.get(ANNOTATIONS_URL, { config: READ, schema: readSchema }, async (request) => ({
    annotations: await readAnnotations(mailboxOf(request), entriesIn(request.query.annotations)),
  }));

  app.patch(ANNOTATIONS_URL, { config: WRITE, schema: changeSchema }, async (request, reply) => {
    const change = (ref: MailboxRef) => changeAnnotations(ref, request.body.annotations);
    return { annotations: await writeMailboxOnce(reply, mailboxOf(request), change, REPEATABLE) };
  });
}
