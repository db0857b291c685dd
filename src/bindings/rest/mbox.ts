import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import { invalidRequest } from '../../common/errors.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { exportMbox } from '../../mail/mbox/export.js';
import { type Imported, importMbox, readImport } from '../../mail/mbox/import.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import type { Search } from '../../mail/search/filter.js';
import { keyIn } from '../account/idempotency.js';
import { WRITE } from '../account/rights.js';
import { MailboxParams, writeProblems } from '../account/schemas.js';
import { fileHeaders } from '../http/file-headers.js';
import { chooseType, contentLengthOf, MBOX_TYPE, negotiate } from '../http/media-types.js';
import { count, nullable, only, type TypedApp } from '../http/schemas.js';
import { sendStream } from '../http/send-stream.js';
import { checkUploadSize, readUpload } from '../http/upload.js';
import { mailboxOf } from './mailbox-url.js';
import { LIST_TYPES } from './send-list.js';

const ONLY_FOR_PAGES = /[?&](limit|cursor|offset|sort|fields|annotations|progress)=/i;

const Uid = nullable(count(131), 'Null without UIDPLUS.');
const UidValidity = nullable(count(1_767_225_600));

export const ImportResult = Type.Object({
  uids: Type.Array(Uid, { description: 'Of an mbox: in the order of the file.' }),
  uidValidity: UidValidity,
  skipped: Type.Optional(count(2, 'How many entries were expunged, empty or named in `skip`, if any.')),
});

const progressSchema = {
  tags: ['Messages'],
  operationId: 'getImport',
  summary: 'How far an mbox import has got',
  params: MailboxParams,
  querystring: only({}),
  headers: Type.Object({ 'Idempotency-Key': Type.String({ description: 'The key of the import.' }) }),
  response: {
    200: Type.Object(
      {
        complete: Type.Boolean(),
        imported: count(1, 'How many messages are stored.'),
        uids: Type.Record(Type.String(), Uid, {
          description: 'By position in the file, from 1.',
          examples: [{ 1: 131 }],
        }),
        inDoubt: Type.Array(count(2), { description: 'The positions that were sent, and not answered.' }),
        uidValidity: UidValidity,
      },
      { description: 'The progress of all attempts with this key.' },
    ),
    ...writeProblems(),
  },
};

export const wantsMbox = ({ request }: FastifyReply): boolean =>
  negotiate(request.headers.accept || '*/*', [...LIST_TYPES, MBOX_TYPE]) === MBOX_TYPE;

export async function sendMbox(reply: FastifyReply, ref: MailboxRef, search: Search | undefined): Promise<never> {
  chooseType(reply, [MBOX_TYPE]);
  // The parsed query has a default limit.
  const [, unfit] = ONLY_FOR_PAGES.exec(reply.request.url) ?? [];
  if (unfit) throw invalidRequest(`An mbox has all matching messages, oldest first, and takes no ${unfit}.`);
  const { matched, content } = await exportMbox(ref, { search });
  reply.headers(fileHeaders({ type: MBOX_TYPE, filename: `${ref.name}.mbox`, isInline: false }));
  return sendStream(reply.header('lemonade-matched', matched), Readable.from(content, { objectMode: false }));
}

function positionsIn(skip: string): UidSet {
  try {
    return UidSet.parse(skip);
  } catch {
    throw invalidRequest('skip must be positions in the file, from 1, such as 1:40,43.');
  }
}

export async function importBody(
  reply: FastifyReply,
  ref: MailboxRef,
  query: { flags?: string[]; date?: string; skip?: string },
): Promise<Imported> {
  const [{ request }, { limits }] = [reply, ref.context];
  if (query.date !== undefined) throw invalidRequest('date is for a single message. An mbox has its own dates.');
  const skip = query.skip === undefined ? undefined : positionsIn(query.skip);
  const size = contentLengthOf(request.headers);
  checkUploadSize(size ?? 0, limits, 'maxImport');
  const source = readUpload((request.body as Readable | undefined) ?? request.raw, limits, 'maxImport');
  const { imported, isReplayed } = await importMbox(
    ref,
    { source, size },
    { key: keyIn(request), flags: query.flags, skip },
  );
  if (isReplayed) reply.header('idempotent-replayed', 'true');
  reply.code(201);
  return imported;
}

export function addImportProgressRoute(app: TypedApp): void {
  app.get('/mail/:mailbox/import', { config: WRITE, schema: progressSchema }, async (request) => {
    const key = keyIn(request);
    if (key === undefined) throw invalidRequest('Give the Idempotency-Key header of the import.');
    return readImport(mailboxOf(request), key);
  });
}
