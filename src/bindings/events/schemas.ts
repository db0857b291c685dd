import Type from 'typebox';
import { FILTERS } from '../account/choice.js';
import { Summary } from '../account/message-schemas.js';
import { Flags, Modseq, mailProblems } from '../account/schemas.js';
import { JSON_TYPE } from '../http/media-types.js';
import { BYTES, count, noContent, nullable, only, text } from '../http/schemas.js';

export const EVENT_STREAM_TYPE = 'text/event-stream';

const Id = text('1.Zq3xKe.~b1Dg9WcA.t8a2k0.3n.3c.m4012', 'Opaque.');

const Event = Type.Object(
  {
    type: Type.Enum(['added', 'changed', 'removed', 'mailboxes', 'resync', 'ready', 'upstream']),
    id: Id,
    mailbox: Type.Optional(
      nullable(text('INBOX'), 'Null in `resync` for all mailboxes, and in `mailboxes` if not known.'),
    ),
    uid: Type.Optional(count(131)),
    message: Type.Optional(Summary),
    flags: Type.Optional(Flags),
    modseq: Type.Optional(Modseq),
    exists: Type.Optional(Type.Boolean({ description: 'In `mailboxes`: true if created, false if deleted.' })),
    reachable: Type.Optional(Type.Boolean({ description: 'In `upstream`: whether the mail server answers.' })),
  },
  { title: 'Event' },
);

export const EventsQuery = only({
  mailbox: Type.Optional(
    Type.String({ description: 'The mailbox to watch with the least delay. With filters, the one to search.' }),
  ),
  lastEventId: Type.Optional(Type.String({ description: 'For clients that cannot send `Last-Event-ID`.' })),
  streamToken: Type.Optional(Type.String({ description: 'From `/session/stream-token`.' })),
  outages: Type.Optional(Type.Boolean({ description: 'Adds `upstream` events to a stream. A long poll has none.' })),
  ...FILTERS,
});

export const eventsSchema = {
  tags: ['Events'],
  operationId: 'getEvents',
  summary: 'What happens in all mailboxes, or to the result of a search',
  querystring: EventsQuery,
  headers: Type.Object({
    'Last-Event-ID': Type.Optional(Type.String()),
    Prefer: Type.Optional(Type.String({ description: '`wait=SECONDS`, for a long poll.' })),
  }),
  response: {
    101: noContent('A WebSocket, with one event in each message.'),
    200: {
      description: 'Server-sent events, or with `Accept: application/json` a long poll.',
      content: {
        [EVENT_STREAM_TYPE]: { schema: BYTES },
        [JSON_TYPE]: { schema: Type.Object({ events: Type.Array(Event), lastEventId: Id }) },
      },
    },
    ...mailProblems(404, 406),
  },
};
