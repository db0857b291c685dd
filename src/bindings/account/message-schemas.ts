import Type from 'typebox';
import { count, nullable, text } from '../http/schemas.js';
import { Calendar } from './calendar-schema.js';
import { Flags, Modseq, UidList } from './schemas.js';

const Time = nullable(Type.String({ format: 'date-time', examples: ['2026-02-01T10:00:00Z'] }));

const Addresses = Type.Array(
  Type.Object({ name: nullable(text('Orchard Sales')), address: text('sales@orchard.example') }, { title: 'Address' }),
);

const PART_FIELDS = {
  part: text('2'),
  href: text('/mail/INBOX/4/body/2'),
  filename: nullable(text('invoice.pdf')),
  type: text('application/pdf'),
  size: nullable(count(48_213), 'Decoded. It may be an estimate: HEAD on `href` is exact.'),
  contentId: nullable(text('<logo@orchard.example>')),
  inline: Type.Boolean(),
};

const Attachments = Type.Array(Type.Object(PART_FIELDS, { title: 'Attachment' }));

const Structure = Type.Array(
  Type.Object(
    {
      ...PART_FIELDS,
      part: nullable(text('2'), 'Null, like `href`, for a multipart that is the whole body of a message.'),
      href: nullable(PART_FIELDS.href),
      depth: count(1, 'Its parent is the nearest part before it that has a lower depth.'),
      encoding: text('base64'),
      parameters: Type.Record(Type.String(), Type.String(), { examples: [{ name: 'invoice.pdf' }] }),
    },
    { title: 'Part' },
  ),
  { description: 'With `fields=structure`: every MIME part, parents first.' },
);

const SUMMARY_FIELDS = {
  uid: nullable(count(4), 'Null only on an IMAP2bis server.'),
  number: Type.Optional(count(4, 'On IMAP2bis, instead of `uid`: the sequence number. An expunge shifts it.')),
  flags: Flags,
  size: nullable(count(66_870)),
  modseq: Modseq,
  receivedAt: Time,
  date: Time,
  subject: nullable(text('Invoice 2041')),
  from: Addresses,
  to: Addresses,
  cc: Addresses,
  bcc: Addresses,
  replyTo: Addresses,
  messageId: nullable(text('<2041@orchard.example>')),
  inReplyTo: nullable(text('<order@example.com>')),
  unreadable: Type.Optional(Type.Boolean({ description: 'The server returned only some fields of this message.' })),
  id: Type.Optional(
    nullable(text('1278455344230334865'), 'With `fields=id`: it survives a move. Null where the server has none.'),
  ),
  threadId: Type.Optional(
    nullable(text('1266894439832287888'), 'With `fields=threadId`: the same for the messages of a conversation.'),
  ),
  references: Type.Optional(
    nullable(Type.Array(text('<order@example.com>')), 'With `fields=references`: the ids in the References header.'),
  ),
  labels: Type.Optional(
    nullable(Type.Array(text('\\Important')), "With `fields=labels`: Gmail's labels. Null on other servers."),
  ),
  preview: Type.Optional(text('The invoice is attached.', 'With `fields=preview`: up to 200 characters.')),
  attachments: Type.Optional(Attachments),
  structure: Type.Optional(Structure),
  text: Type.Optional(nullable(text('The invoice is attached.'), 'With `fields=text`. Missing if it is unreadable.')),
  html: Type.Optional(
    nullable(text('<p>The invoice is attached.</p>'), 'With `fields=html`. Missing if it is unreadable.'),
  ),
  blockedImages: Type.Optional(count(0, 'With `fields=html`: how many remote images were left out.')),
  truncated: Type.Optional(
    Type.Boolean({ description: 'With `text` or `html`: the body was cut at `max-message-text`.' }),
  ),
};

const Scheme = nullable(Type.Enum(['smime', 'pgp']));

export const Summary = Type.Object(SUMMARY_FIELDS, { title: 'Summary' });

const Unsubscribe = Type.Object({
  urls: Type.Array(text('https://orchard.example/unsubscribe/41')),
  oneClick: Type.Boolean({ description: 'A POST of `List-Unsubscribe=One-Click` to the HTTPS URL is enough.' }),
});

const Report = Type.Object({
  originalMessageId: nullable(text('<41@orchard.example>')),
  recipients: Type.Array(
    Type.Object({
      address: text('bo@example.com'),
      action: nullable(text('failed'), 'One of `failed`, `delayed`, `delivered`, `relayed` and `expanded`.'),
      status: nullable(text('5.1.1')),
      diagnostic: nullable(text('550 5.1.1 No such user')),
    }),
  ),
});

export const Message = Type.Object(
  {
    ...SUMMARY_FIELDS,
    headers: Type.Record(Type.String(), Type.Array(Type.String()), {
      description: 'Decoded values, by the name in lower case.',
      examples: [{ subject: ['Invoice 2041'] }],
    }),
    unsubscribe: nullable(Unsubscribe, 'From List-Unsubscribe. The gateway never calls these URLs.'),
    report: nullable(Report, 'For a bounce or another delivery status notification.'),
    text: nullable(text('The invoice is attached.'), 'Made from the HTML where there is no plain text.'),
    html: nullable(text('<p>The invoice is attached.</p>'), 'Sanitised. Null where the message has none.'),
    blockedImages: count(0, 'How many remote images were left out of `html`.'),
    truncated: Type.Boolean({ description: 'Text was cut at `max-message-text`.' }),
    attachments: Attachments,
    calendar: Calendar,
    security: nullable(Type.Object({ signed: Scheme, encrypted: Scheme }), 'Signatures are not verified.'),
  },
  { title: 'Message' },
);

export const Thread = Type.Object(
  {
    uids: UidList,
    parents: Type.Record(Type.String(), Type.Integer(), {
      description: 'Maps the UID of each reply to the UID of its parent.',
      examples: [{ 2: 1, 5: 2 }],
    }),
    latest: Summary,
  },
  { title: 'Thread' },
);

export const Fields = Type.Optional(
  Type.Array(Type.String(), {
    description:
      'Extra message fields: `preview`, `attachments`, `structure`, `text`, `html`, `id`, `threadId`, `references`, `labels`. Extra mailbox field on a page: `deleted`.',
  }),
);
