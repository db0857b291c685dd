import { KiB } from '../../common/units.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import { parseAddresses } from '../../mime/addresses.js';
import type { Calendar } from '../../mime/calendar/calendar.js';
import { decodeHeaders, splitHeaders } from '../../mime/headers.js';
import { type Unsubscribe, unsubscribeOf } from '../../mime/unsubscribe.js';
import { identifierReader } from '../listing/identifiers.js';
import { fetchPreviews } from '../listing/previews.js';
import { rereadEnvelopes } from '../listing/reread-envelopes.js';
import {
  type Detail,
  type ListedMessage,
  partsOf,
  type Summary,
  summaryItems,
  toListed,
} from '../listing/summaries.js';
import { fetchOne, type MailboxRef, readMailbox } from '../open-mailbox.js';
import { loadAttached, selectAttached } from './attached-message.js';
import { measureAttachments, type PartFacts } from './attachments.js';
import { fetchBody } from './blank-parts.js';
import { allot, type Body, type BodyOptions, fetchTexts, renderBody, TEXT_COPIES } from './body.js';
import { memoryToUnpack, unpack } from './containers/unpack.js';
import { countParts, type Layout, layoutOf, leavesOf } from './layout.js';
import { rereadHeaders } from './part-headers.js';
import { fetchReport, memoryForReport, type Report } from './report.js';
import type { Security } from './security.js';

export interface Message extends Body {
  listed: ListedMessage;
  headers: Record<string, string[]>;
  unsubscribe: Unsubscribe | null;
  report: Report | null;
  attachments: PartFacts[];
  calendar: Calendar | null;
  security: Security | null;
}

export interface DisplayOptions extends BodyOptions {
  /** What is wanted besides the structure, which is always fetched. */
  detail: Detail;
  /** The number of an attached message, to read that one. */
  part?: string;
}

const NO_LAYOUT: Layout = { text: [], html: [], attachments: [] };
const BYTES_PER_PART = 2 * KiB;

function memoryFor(header: string, layout: Layout, parts: number, limit: number): number {
  const sizes = [...allot(layout, limit)].map(([{ size }, allotted]) => Math.min(Number(size ?? allotted), allotted));
  return TEXT_COPIES * sizes.reduce((sum, size) => sum + size, header.length) + BYTES_PER_PART * parts;
}

/**
 * Parses addresses from the header, since ENVELOPE stops at the first malformed one and reply-all would miss the rest.
 */
function withAddressesIn(header: string, summary: Summary): Summary {
  const fields = splitHeaders(header);
  function addressesIn(wanted: string, otherwise: Summary['to']): Summary['to'] {
    const found = fields.flatMap(([name, bytes]) => (name === wanted ? parseAddresses(bytes) : []));
    return found.length > 0 ? found : otherwise;
  }
  const from = addressesIn('from', summary.from);
  const [to, cc, bcc] = [addressesIn('to', summary.to), addressesIn('cc', summary.cc), addressesIn('bcc', summary.bcc)];
  return {
    ...summary,
    from,
    to,
    cc,
    bcc,
    replyTo: addressesIn('reply-to', fields.length > 0 ? from : summary.replyTo),
  };
}

async function assemble(ref: MailboxRef, uid: number, options: DisplayOptions): Promise<Message> {
  const limit = ref.context.limits.maxMessageText;
  const stored = await readMailbox(ref, async (mailbox) => {
    const { level, identifiers } = partsOf(options.detail);
    const reader = await identifierReader(mailbox, identifiers);
    const wanted = [`BODY.PEEK[HEADER]<0.${limit}>`, summaryItems(mailbox, 'structure'), ...reader.items];
    const items = await fetchOne(mailbox, uid, wanted.join(' '));
    await rereadEnvelopes(mailbox, [[uid, items]], wanted);
    const listed = toListed(mailbox.ref, uid, items, 'structure');
    listed.identifiers = reader.read(items);
    if (listed.structure) await rereadHeaders(mailbox, uid, listed.structure, leavesOf(listed.structure));
    const header = options.part
      ? await selectAttached(mailbox, listed, options.part)
      : (sectionOf(items, 'HEADER') ?? '');
    if (level === 'preview')
      listed.preview = (await fetchPreviews(mailbox, new Map([[uid, listed.structure]]))).get(uid);
    const first = listed.structure ? layoutOf(listed.structure) : NO_LAYOUT;
    const parts = listed.structure ? countParts(listed.structure) : 1;
    const { layout, body } = await fetchBody(listed.structure, first, (chosen) => {
      const forParts = memoryForReport(chosen.attachments) + memoryToUnpack(chosen, ref.context.limits);
      ref.context.memory.require(memoryFor(header, chosen, parts, limit) + forParts);
      return fetchTexts(mailbox, uid, chosen);
    });
    const delivery = await fetchReport(mailbox, uid, header, layout.attachments);
    const attachments = await measureAttachments(mailbox, uid, layout.attachments, parts);
    return { listed, header, layout, body, delivery, attachments };
  });
  if (options.part && !stored.listed.structure) {
    const [header, structure] = await loadAttached(stored.listed, options.part);
    [stored.header, stored.layout] = [header, layoutOf(structure)];
  }
  const { listed, header, delivery } = stored;
  const { layout, body, attachments, calendar, security } = await unpack(listed.ref, uid, listed.structure, stored);

  const shown = await renderBody(listed.ref, layout, body, options);
  const headers = decodeHeaders(header);
  return {
    ...shown,
    listed: { ...listed, body: shown, summary: withAddressesIn(header, listed.summary) },
    headers,
    unsubscribe: unsubscribeOf(headers),
    report: delivery.report,
    truncated: body.isCut || delivery.isCut || header.length >= limit,
    attachments,
    calendar,
    security,
  };
}

/** Reads a message for display. Only its text parts are fetched. */
export function readMessage(ref: MailboxRef, uid: number, options: DisplayOptions): Promise<Message> {
  const { account, limits, services } = ref.context;
  const queue = queueLimitsOf('Too many messages are waiting', limits);
  return services.semaphores.messageTexts.run(account.foldedId, () => assemble(ref, uid, options), queue);
}
