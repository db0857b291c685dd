import Type, { type Static } from 'typebox';
import { mailboxProblems, WRITE_HEADERS } from '../account/schemas.js';
import { JSON_TYPE, MESSAGE_TYPE } from '../http/media-types.js';
import { BODY_STATUSES, BYTES, nullable, only, Rejected, text } from '../http/schemas.js';

export const FORM_TYPE = 'multipart/form-data';

const optional = (description: string) => Type.Optional(Type.String({ description }));
const Address = Type.Union([
  Type.String(),
  only({ name: Type.Optional(nullable(Type.String())), address: Type.String() }),
]);
const addresses = (description: string) => Type.Optional(Type.Union([Address, Type.Array(Address)], { description }));

export const Attachment = only({
  href: optional('The URL of a stored message or part, or of an upload, instead of `content`.'),
  content: optional('In base64, unless `encoding` says otherwise.'),
  encoding: Type.Optional(Type.Enum(['base64', 'utf8', 'utf-8'])),
  filename: Type.Optional(nullable(Type.String({ maxLength: 1024 }))),
  type: optional('The media type. Defaults to the stored type, or one guessed from the file name.'),
  contentId: Type.Optional(nullable(Type.String(), 'For `cid:` in `html`.')),
  inline: Type.Optional(Type.Boolean()),
  part: Type.Optional(
    Type.Unknown({ description: "Ignored, so that a message's attachments can be given as they are." }),
  ),
  size: Type.Optional(Type.Unknown({ description: 'Ignored, like `part`.' })),
});

export const Fields = only({
  from: addresses('Defaults to the user name, if that is an address.'),
  to: addresses('A string may hold several addresses.'),
  cc: addresses('A string may hold several addresses.'),
  bcc: addresses('The Bcc header appears only in the copy in Sent.'),
  replyTo: addresses('Where replies should go.'),
  subject: Type.Optional(Type.String({ maxLength: 10_000 })),
  text: Type.Optional(Type.String()),
  html: Type.Optional(Type.String()),
  headers: Type.Optional(Type.Record(Type.String(), Type.String({ maxLength: 10_000 }), { maxProperties: 100 })),
  attachments: Type.Optional(Type.Array(Type.Union([Attachment, Type.String({ description: 'An `href`.' })]))),
  reply: optional('The URL of the message that this answers. It sets `to`, `subject` and the thread.'),
  replyAll: optional('Like `reply`, and it also sets `cc`.'),
  forward: optional('The URL of the message that this forwards. It sets `subject`.'),
  attachOriginal: Type.Optional(
    Type.Boolean({ description: 'With `forward`. If false, the original is not attached.' }),
  ),
  quote: Type.Optional(
    Type.Boolean({
      description: 'Quotes the original. A forward is then inline, with the attachments of the original.',
    }),
  ),
  originalMessageId: Type.Optional(
    Type.String({ maxLength: 900, description: "The original's `messageId`, by which it is found if it has moved." }),
  ),
});

export type Fields = Static<typeof Fields>;

export const OutboxQuery = only({
  copy: Type.Optional(Type.Boolean({ description: 'Whether a copy goes to Sent. Defaults to the sent-copy setting.' })),
  from: optional('For a raw message: the envelope sender. Defaults to the sender in its header.'),
  to: Type.Optional(Type.Array(Type.String(), { description: 'For a raw message: the envelope recipients.' })),
});

const EXAMPLE = { from: 'demo@example.com', to: 'you@example.com', subject: 'Lemons', text: 'They are ripe.' };
const Addresses = Type.Array(Type.String(), { examples: [['you@example.com']] });
export const Warning = Type.Object({
  step: Type.Enum(['send', 'copy', 'flag', 'draft']),
  code: text('over_quota'),
  detail: text('Quota exceeded.'),
  recipients: Type.Optional(Addresses),
});

const draft = optional(
  'The URL of a saved draft, in place of all other fields. It may have `?uidvalidity=`. The draft is sent, and then removed.',
);

export const outboxSchema = {
  tags: ['Sending'],
  operationId: 'sendMail',
  summary: 'Send a message',
  querystring: OutboxQuery,
  headers: WRITE_HEADERS,
  body: {
    content: {
      [JSON_TYPE]: {
        schema: Type.Object({ ...Fields.properties, draft }, { additionalProperties: false, examples: [EXAMPLE] }),
      },
      [FORM_TYPE]: {
        schema: Type.Object({ ...Fields.properties, draft, attachments: Type.Optional(Type.Array(BYTES)) }),
      },
      [MESSAGE_TYPE]: { schema: BYTES },
    },
  },
  response: {
    201: Type.Object(
      {
        messageId: text('<4f1c@example.com>'),
        accepted: Addresses,
        rejected: Rejected,
        copy: nullable(text('/mail/Sent/7'), 'Also in `Location`. Without UIDPLUS, it is the mailbox.'),
        warnings: Type.Array(Warning, {
          description: 'Steps that failed after the message was sent. Do not send it again.',
        }),
      },
      { description: 'The server accepted the message for the recipients in `accepted`.' },
    ),
    ...mailboxProblems(...BODY_STATUSES, 410, 422),
  },
};
