import type { BodyPart } from '../../imap/responses/body-structure.js';
import { textAsHtml } from '../../mime/html/escape.js';
import type { ImagePolicy, SafeHtml } from '../../mime/html/sanitize.js';
import type { PinnedRef } from '../open-mailbox.js';
import { bareId, isHtml, type Layout } from './layout.js';
import type { SectionRange, SectionReader } from './section-reader.js';
import { rangeOf, textOf } from './text.js';

/** A message's body as it is shown. */
export interface Body {
  text: string | null;
  html: string | null;
  blockedImages: number;
  truncated: boolean;
}

export interface BodyOptions {
  urlOfPart(ref: PinnedRef, part: string): string;
  allowsRemoteImages: boolean;
  /** Whether `html` is for a document of its own, and so keeps its style sheets. */
  isDocument?: boolean;
  /** The other form is not made, and is null. */
  only?: 'text' | 'html';
}

/** The decoded text parts of a body. */
export interface Texts {
  texts: Map<BodyPart, string>;
  isCut: boolean;
}

const MAX_TEXT_PARTS = 50;
/** A text is held as it is stored, decoded, sanitised and in JSON, some of those at two bytes a character. */
export const TEXT_COPIES = 8;

/** How many bytes to fetch of each part, so that each form of the body stays within `limit`. */
export function allot({ text, html }: Layout, limit: number): Map<BodyPart, number> {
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

/** What `fetchTexts` fetches. */
export const textRanges = ({ connection }: SectionReader, layout: Layout): SectionRange[] =>
  [...allot(layout, connection.limits.maxMessageText)].map(([part, bytes]) => rangeOf(part, connection, bytes));

export async function fetchTexts(reader: SectionReader, layout: Layout): Promise<Texts> {
  const { connection } = reader;
  await reader.fetch(textRanges(reader, layout));
  const texts = new Map<BodyPart, string>();
  let isAnyCut = false;
  for (const [part, bytes] of allot(layout, connection.limits.maxMessageText)) {
    const stored = Buffer.from(reader.bytesOf(rangeOf(part, connection, bytes)) ?? '', 'latin1');
    const isCut = stored.length >= bytes && part.size !== bytes;
    isAnyCut ||= isCut;
    texts.set(part, textOf(part, stored, isCut));
  }
  return { texts, isCut: isAnyCut || [...layout.text, ...layout.html].some((part) => !texts.has(part)) };
}

function imagePolicy(
  ref: PinnedRef,
  { attachments }: Layout,
  { urlOfPart, allowsRemoteImages, isDocument }: BodyOptions,
): ImagePolicy {
  const partUrls = new Map<string, string>();
  for (const { contentId, location, part } of attachments.toReversed()) {
    if (part && location) partUrls.set(location.trim().toLowerCase(), urlOfPart(ref, part));
    if (part && contentId) partUrls.set(`cid:${bareId(contentId)}`.toLowerCase(), urlOfPart(ref, part));
  }
  return { partUrls, allowsRemote: allowsRemoteImages, isDocument };
}

const plainAsHtml = (text: string): SafeHtml => ({ html: textAsHtml(text), blockedImages: 0 });

/** Joins the text parts into plain text and sanitised HTML. Call it without a connection, since it may wait. */
export async function renderBody(ref: PinnedRef, layout: Layout, body: Texts, options: BodyOptions): Promise<Body> {
  const fetched = (parts: BodyPart[]) =>
    parts.flatMap((part) => (body.texts.has(part) ? [{ part, source: body.texts.get(part) ?? '' }] : []));
  const asText = fetched(options.only === 'html' ? [] : layout.text);
  const asHtml = fetched(options.only !== 'text' && layout.html.some(isHtml) ? layout.html : []);
  const htmlIn = (all: typeof asText) => all.flatMap(({ part, source }) => (isHtml(part) ? [source] : []));
  const job = { toText: htmlIn(asText), toSanitize: htmlIn(asHtml), policy: imagePolicy(ref, layout, options) };
  const { texts, safe } = await ref.context.services.html.run(job, ref.context);
  const text = asText.map(({ part, source }) => (isHtml(part) ? texts.shift() : source));
  const html = asHtml.map(({ part, source }) => (isHtml(part) && safe.shift()) || plainAsHtml(source));
  return {
    text: text.length > 0 ? text.join('\r\n') : null,
    html: html.length > 0 ? html.map((each) => each.html).join('') : null,
    blockedImages: html.reduce((sum, each) => sum + each.blockedImages, 0),
    truncated: body.isCut,
  };
}
