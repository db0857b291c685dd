import { KiB } from '../../common/units.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';
import { identifierReader } from '../listing/identifiers.js';
import { readPreview } from '../listing/previews.js';
import { rereadEnvelopes } from '../listing/reread-envelopes.js';
import { type Detail, type ListedMessage, partsOf, summaryItems, toListed } from '../listing/summaries.js';
import { fetchOne, type OpenMailbox } from '../open-mailbox.js';
import { selectAttached } from './attached-message.js';
import { attachmentRanges, measureAttachments } from './attachments.js';
import { fetchBody } from './blank-parts.js';
import { allot, fetchTexts, TEXT_COPIES, textRanges } from './body.js';
import { type Fetched, memoryToUnpack, partsToPreload } from './containers/unpack.js';
import { countParts, type Layout, layoutOf, leavesOf } from './layout.js';
import { headerRanges, rereadHeaders } from './part-headers.js';
import { fetchReport, memoryForReport, type Report, reportRanges } from './report.js';
import { itemOf, SectionReader } from './section-reader.js';
import { rangeOf } from './text.js';

export interface FetchedMessage extends Fetched {
  listed: ListedMessage;
  header: string;
  delivery: { report: Report | null; isCut: boolean };
}

const NO_LAYOUT: Layout = { text: [], html: [], attachments: [] };
const BYTES_PER_PART = 2 * KiB;

function requireMemoryFor({ ref }: OpenMailbox, header: string, layout: Layout, parts: number): void {
  const { limits, memory } = ref.context;
  let texts = header.length;
  for (const [{ size }, allotted] of allot(layout, limits.maxMessageText))
    texts += Math.min(Number(size ?? allotted), allotted);
  const forAttachments = memoryForReport(header, layout.attachments) + memoryToUnpack(layout, limits);
  memory.require(TEXT_COPIES * texts + BYTES_PER_PART * parts + forAttachments);
}

/**
 * Fetches in one round trip what the later steps will ask for, as far as the server's structure tells. Where the parts'
 * own headers correct that structure, or a text is blank, a step fetches the rest itself.
 */
function fetchAhead(mailbox: OpenMailbox, reader: SectionReader, header: string, outer: BodyPart, shown: BodyPart) {
  const [{ connection }, layout, parts] = [reader, layoutOf(shown), countParts(shown)];
  requireMemoryFor(mailbox, header, layout, parts);
  const required = [
    ...headerRanges(outer, leavesOf(shown)).values(),
    ...textRanges(reader, layout),
    ...reportRanges(header, layout.attachments),
    ...partsToPreload(layout, mailbox.ref.context.limits).map((part) => rangeOf(part, connection)),
  ];
  return reader.fetch(required, attachmentRanges(reader, layout.attachments, parts));
}

/** The decoded bytes of those parts that have been fetched whole. */
function loadedOf(reader: SectionReader, parts: BodyPart[]): Map<BodyPart, Buffer> {
  const loaded = new Map<BodyPart, Buffer>();
  for (const part of parts) {
    const bytes = reader.bytesOf(rangeOf(part, reader.connection));
    if (bytes) loaded.set(part, decodeTransfer(Buffer.from(bytes, 'latin1'), part.encoding));
  }
  return loaded;
}

/** Fetches what it takes to show a message, or the one attached as `part`. Ordinary mail takes two round trips. */
export async function fetchMessage(
  mailbox: OpenMailbox,
  uid: number,
  { detail, part }: { detail: Detail; part?: string },
): Promise<FetchedMessage> {
  const [{ limits }, { level, identifiers }] = [mailbox.ref.context, partsOf(detail)];
  const ids = await identifierReader(mailbox, identifiers);
  const headerRange = { section: 'HEADER', start: 0, length: limits.maxMessageText };
  const wanted = [itemOf(headerRange), summaryItems(mailbox, 'structure'), ...ids.items];
  const items = await fetchOne(mailbox, uid, wanted.join(' '));
  await rereadEnvelopes(mailbox, [[uid, items]], wanted);
  const listed = toListed(mailbox.ref, uid, items, 'structure');
  listed.identifiers = ids.read(items);
  const reader = new SectionReader(mailbox.connection, uid);
  reader.keep(headerRange, items);

  const outer = listed.structure;
  const header = part ? await selectAttached(mailbox, listed, part) : (sectionOf(items, 'HEADER') ?? '');
  const { structure } = listed;
  if (outer && structure) {
    await fetchAhead(mailbox, reader, header, outer, structure);
    await rereadHeaders(reader, outer, leavesOf(structure));
  }
  const parts = structure ? countParts(structure) : 1;
  const { layout, body } = await fetchBody(structure, structure ? layoutOf(structure) : NO_LAYOUT, (chosen) => {
    requireMemoryFor(mailbox, header, chosen, parts);
    return fetchTexts(reader, chosen);
  });
  if (structure && level === 'preview') listed.preview = await readPreview(reader, structure);
  const delivery = await fetchReport(reader, header, layout.attachments);
  // RFC 2180 lets a server give empty content for a message that was expunged meanwhile. This then throws.
  if (reader.isMissing) await fetchOne(mailbox, uid, 'FLAGS');
  const attachments = await measureAttachments(reader, layout.attachments, parts);
  const loaded = loadedOf(reader, partsToPreload(layout, limits));
  return { listed, header, layout, body, delivery, attachments, loaded };
}
