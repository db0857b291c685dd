import Type from 'typebox';
import { Modseq } from '../../account/schemas.js';
import { amount, count, nullable, text } from '../../http/schemas.js';

const Delimiter = nullable(text('/'), 'The hierarchy delimiter. Null if names are flat.');

export const Annotations = Type.Record(Type.String(), nullable(Type.String()), {
  description: 'Values by entry name. Null means no value.',
  examples: [{ '/private/comment': 'Receipts only' }],
});

export const MAILBOX_FIELDS = {
  name: text('Archive/2024'),
  href: text('/mail/b64:QXJjaGl2ZS8yMDI0/'),
  delimiter: Delimiter,
  attributes: Type.Array(Type.String(), { examples: [['\\HasNoChildren']] }),
  specialUse: nullable(text('\\Archive'), 'As the server says, or else guessed from the name.'),
  subscribed: Type.Boolean(),
  total: nullable(count(120), 'Null, like the counts after it, for a name that only holds other mailboxes.'),
  unseen: nullable(count(3)),
  uidNext: nullable(count(131)),
  uidValidity: nullable(count(1_767_225_600)),
  highestModseq: Modseq,
  annotations: Type.Optional(Annotations),
  deleted: Type.Optional(
    nullable(
      Type.Object({ count: count(4), size: amount(8192, 'In bytes.') }),
      'With `fields=deleted`: what an expunge would free.',
    ),
  ),
};

export const Mailbox = Type.Object(MAILBOX_FIELDS, { title: 'Mailbox', description: 'The mailbox.' });

const NamespaceList = Type.Array(Type.Object({ prefix: text(''), delimiter: Delimiter }, { title: 'Namespace' }));

export const Namespaces = Type.Object(
  { personal: NamespaceList, others: NamespaceList, shared: NamespaceList },
  { description: "The name prefixes of the user's own, other users' and shared mailboxes." },
);
