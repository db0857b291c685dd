import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type TSchema } from 'typebox';
import { toJson } from '../../common/json.js';
import type { Batches } from '../../mail/listing/batches.js';
import type { Detail, ListedMessage } from '../../mail/listing/summaries.js';
import type { MailboxFailure } from '../../mail/whole-account/failures.js';
import { contextOf } from '../account/authentication.js';
import { checkMailboxName, mailboxHref } from '../account/mailbox-names.js';
import { Summary } from '../account/message-schemas.js';
import { JSON_TYPE, NDJSON_TYPE } from '../http/media-types.js';
import { count, text } from '../http/schemas.js';
import { MessagePresenter } from './present.js';
import { type List, type ListType, sendList } from './send-list.js';

const MAX_NAMED_MAILBOXES = 100;

export const mailboxesParameter = (byDefault: string) =>
  Type.Optional(
    Type.Array(Type.String(), {
      maxItems: MAX_NAMED_MAILBOXES,
      description: `A name, or a special use such as \`\\Sent\`. It may be repeated. By default, ${byDefault}.`,
    }),
  );

export const mailboxesIn = (typed: string[] | undefined): string[] | undefined => typed?.map(checkMailboxName);

export const FailedMailboxes = Type.Array(
  Type.Object(
    { mailbox: text('Shared'), code: text('not_allowed'), detail: text('Permission denied.') },
    { title: 'MailboxFailure' },
  ),
  { description: 'The mailboxes that could not be read, and whose messages the answer lacks.' },
);

export const accountListResponse = (description: string, document: TSchema, line: TSchema) => ({
  description: `${description} A last line names any mailboxes that failed.`,
  content: {
    [JSON_TYPE]: { schema: document },
    [NDJSON_TYPE]: { schema: Type.Union([line, Type.Object({ failed: FailedMailboxes })]) },
  },
});

function withLastLine(batches: Batches<string>, line: string): Batches<string> {
  if (Array.isArray(batches)) return [...batches, [line]];
  return (async function* () {
    yield* batches;
    yield [line];
  })();
}

/** NDJSON names failed mailboxes in a last line, since a header has no room for many. */
export function sendAccountList(
  reply: FastifyReply,
  type: ListType,
  list: List,
  failed: MailboxFailure[],
): Promise<never> {
  const hasLastLine = type === NDJSON_TYPE && failed.length > 0;
  const batches = hasLastLine ? withLastLine(list.batches, toJson({ failed })) : list.batches;
  return sendList(reply, type, { ...list, about: { ...list.about, failed }, batches });
}

export const LocatedSummary = Type.Object(
  {
    ...Summary.properties,
    mailbox: text('INBOX'),
    uidValidity: count(1),
    href: text('/mail/INBOX/1?uidvalidity=1', 'It includes `uidvalidity`, so it can be stored.'),
  },
  { title: 'LocatedSummary' },
);

/** Turns messages from any mailbox into JSON that also says where each one is. */
export class LocatedPresenter {
  readonly #presenters = new Map<string, MessagePresenter>();

  constructor(
    private readonly request: FastifyRequest,
    private readonly fields: Set<string>,
  ) {}

  get detail(): Detail {
    return this.#presenterOf('INBOX').detail;
  }

  readonly summary = (message: ListedMessage): object => {
    const { name, uidValidity } = message.ref;
    const href = `${mailboxHref(this.request, name)}${message.summary.uid}?uidvalidity=${uidValidity}`;
    return { ...this.#presenterOf(name).summary(message), mailbox: name, uidValidity, href };
  };

  #presenterOf(name: string): MessagePresenter {
    const { request, fields } = this;
    const presenter =
      this.#presenters.get(name) ?? new MessagePresenter(request, { context: contextOf(request), name }, fields);
    this.#presenters.set(name, presenter);
    return presenter;
  }
}
