import type { FastifyRequest } from 'fastify';
import Type from 'typebox';
import type { Detail, ListedMessage } from '../../mail/listing/summaries.js';
import { contextOf } from '../account/authentication.js';
import { checkMailboxName, mailboxHref } from '../account/mailbox-names.js';
import { Summary } from '../account/message-schemas.js';
import { count, text } from '../http/schemas.js';
import { MessagePresenter } from './present.js';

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
