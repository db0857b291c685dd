import { KiB } from '../../common/units.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import { parseAddresses } from '../../mime/addresses.js';
import type { Calendar } from '../../mime/calendar/calendar.js';
import { decodeHeaders, splitHeaders } from '../../mime/headers.js';
import { textAsHtml } from '../../mime/html/escape.js';
import type { ImagePolicy, SafeHtml } from '../../mime/html/sanitize.js';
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
import { fetchOne, type MailboxRef, type OpenMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import { loadAttached, selectAttached } from './attached-message.js';
import { measureAttachments, type PartFacts } from './attachments.js';
import { fetchBody } from './blank-parts.js';
import { memoryToUnpack, unpack } from './containers/unpack.js';
import { bareId, countParts, isHtml, type Layout, layoutOf, leavesOf } from './layout.js';
import { rereadHeaders } from './part-headers.js';
import { fetchReport, memoryForReport, type Report } from './report.js';
import type { Security } from './security.js';
import { itemForStartOf, textOf } from './text.js';

export interface Message {
  listed: ListedMessage;
  headers: Record<string, string[]>;
  unsubscribe: Unsubscribe | null;
  report: Report | null;
  text: string | null;
  html: string | null;
  blockedImages: number;
  truncated: boolean;
  attachments: PartFacts[];
  calendar: Calendar | null;
  security: Security | null;
}

export interface DisplayOptions {
  urlOfPart(ref: PinnedRef, part: string): string;
  allowsRemoteImages: boolean;
  /** Whether `html` is for a document of its own, and so keeps its style sheets. */
  isDocument?: boolean;
  /** What is wanted besides the structure, which is always fetched. */
  detail: Detail;
  /** The number of an attached message, to read that one. */
  part?: string;
}

const NO_LAYOUT: Layout = { text: [], html: [], attachments: [] };
const MAX_TEXT_PARTS = 50;
// A text is held as it is stored, decoded, sanitised and in JSON, some of those at two bytes a character.
const TEXT_COPIES = 8;
const BYTES_PER_PART = 2 * KiB;

/** How many bytes to fetch of each part, so that each form of the body stays within `limit`. */
function allot({ text, html }: Layout, limit: number): Map<BodyPart, number> {
  const allotted = new Map<BodyPart, number>();
  for (const parts of [text, html]) {
    let left = limit;
    for (const part of parts.slice(0, MAX_TEXT_PARTS)) {
      if (left > 0 && !allotted.has(part)) allotted.set(part, left);
      left -= Number(part.size ?? left);
    }
  }
  return allotted;
}

function memoryFor(header: string, layout: Layout, parts: number, limit: number): number {
  const sizes = [...allot(layout, limit)].map(([{ size }, allotted]) => Math.min(Number(size ?? allotted), allotted));
  return TEXT_COPIES * sizes.reduce((sum, size) => sum + size, header.length) + BYTES_PER_PART * parts;
}

async function fetchTexts(mailbox: OpenMailbox, uid: number, layout: Layout) {
  const allotted = [...allot(layout, mailbox.connection.limits.maxMessageText)];
  const wanted = allotted.map(([part, bytes]) => itemForStartOf(part, bytes, mailbox.connection));
  const items = wanted.length > 0 ? await fetchOne(mailbox, uid, wanted.join(' ')) : new Map();
  const texts = new Map<BodyPart, string>();
  let isAnyCut = false;
  for (const [part, bytes] of allotted) {
    const stored = Buffer.from(sectionOf(items, part.part ?? '') ?? '', 'latin1');
    const isCut = stored.length >= bytes && part.size !== bytes;
    isAnyCut ||= isCut;
    texts.set(part, textOf(part, stored, isCut));
  }
  return { texts, isCut: isAnyCut || [...layout.text, ...layout.html].some((part) => !texts.has(part)) };
}

function imagePolicy(
  ref: PinnedRef,
  { attachments }: Layout,
  { urlOfPart, allowsRemoteImages, isDocument }: DisplayOptions,
): ImagePolicy {
  const partUrls = new Map<string, string>();
  for (const { contentId, location, part } of attachments.toReversed()) {
    if (part && location) partUrls.set(location.trim().toLowerCase(), urlOfPart(ref, part));
    if (part && contentId) partUrls.set(`cid:${bareId(contentId)}`.toLowerCase(), urlOfPart(ref, part));
  }
  return { partUrls, allowsRemote: allowsRemoteImages, isDocument };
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

const plainAsHtml = (text: string): SafeHtml => ({
  html: textAsHtml(text),
  blockedImages: 0,
});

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

  const fetched = (parts: BodyPart[]) =>
    parts.flatMap((part) => (body.texts.has(part) ? [{ part, source: body.texts.get(part) ?? '' }] : []));
  const [asText, asHtml] = [fetched(layout.text), fetched(layout.html.some(isHtml) ? layout.html : [])];
  const htmlIn = (all: typeof asText) => all.flatMap(({ part, source }) => (isHtml(part) ? [source] : []));
  const job = { toText: htmlIn(asText), toSanitize: htmlIn(asHtml), policy: imagePolicy(listed.ref, layout, options) };
  const { texts, safe } = await ref.context.services.html.run(job, ref.context);
  const text = asText.map(({ part, source }) => (isHtml(part) ? texts.shift() : source));
  const html = asHtml.map(({ part, source }) => (isHtml(part) && safe.shift()) || plainAsHtml(source));
  const headers = decodeHeaders(header);
  return {
    listed: { ...listed, summary: withAddressesIn(header, listed.summary) },
    headers,
    unsubscribe: unsubscribeOf(headers),
    report: delivery.report,
    text: text.length > 0 ? text.join('\r\n') : null,
    html: html.length > 0 ? html.map((each) => each.html).join('') : null,
    blockedImages: html.reduce((sum, each) => sum + each.blockedImages, 0),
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
