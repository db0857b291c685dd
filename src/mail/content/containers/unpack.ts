import type { Reservation } from '../../../accounts/memory-budget.js';
import { GatewayError } from '../../../common/errors.js';
import { readWhole } from '../../../common/streams.js';
import { KiB, MiB } from '../../../common/units.js';
import type { Limits } from '../../../config/settings.js';
import type { BodyPart } from '../../../imap/responses/body-structure.js';
import { type Calendar, readCalendar } from '../../../mime/calendar/calendar.js';
import { kindOfCms } from '../../../mime/signed-data.js';
import { isUuencoding, startOfUuencoded } from '../../../mime/uuencode.js';
import type { PinnedRef } from '../../open-mailbox.js';
import { factsOf, type PartFacts } from '../attachments.js';
import type { Texts } from '../body.js';
import { filenameOf } from '../file-names.js';
import { findContent } from '../find-content.js';
import { isHtml, type Layout, layoutOf, leavesOf } from '../layout.js';
import { type Security, securityOf, securityOfStructure } from '../security.js';
import { textOf } from '../text.js';
import { CONTAINER_COPIES, containerKindOf, decodedBytesOf, MAX_NESTING, type Opened, openContainer } from './open.js';
import { isHeld } from './parse-mime.js';

export interface FetchedBody {
  layout: Layout;
  body: Texts;
  /** The decoded bytes of the containers and calendars that came with the text. */
  loaded?: Map<BodyPart, Buffer>;
}

/** What has been fetched of a message to show it. */
export interface Fetched extends FetchedBody {
  /** In the order of the layout's attachments. */
  attachments: PartFacts[];
}

export interface Unpacked extends Fetched {
  calendar: Calendar | null;
  security: Security | null;
}

const MAX_LOADED_PARTS = 20;
const MAX_CALENDAR_BYTES = 512 * KiB;
// A larger container is downloaded by itself.
const MAX_PRELOADED_BYTES = MiB;

const isCalendar = (part: BodyPart): boolean =>
  (/^(?:text\/calendar|application\/ics)$/.test(part.type) || /\.ics$/i.test(filenameOf(part) ?? '')) &&
  Number(part.size) <= MAX_CALENDAR_BYTES;

// An attached message stays one attachment, and encrypted content cannot be read.
export const isOpened = (part: BodyPart): boolean =>
  /smime|tnef/.test(containerKindOf(part) ?? '') && !securityOfStructure(part).encrypted;

/** The first container and the first calendar, if they are small enough to be fetched with the text. */
export function partsToPreload({ attachments }: Layout, { maxContainerSize }: Limits): BodyPart[] {
  const isSmall = ({ size }: BodyPart) => size !== null && size <= Math.min(MAX_PRELOADED_BYTES, maxContainerSize);
  return [attachments.find(isOpened), attachments.find(isCalendar)].flatMap((part) => part ?? []).filter(isSmall);
}

/** The memory that `unpack` needs, as far as the structure tells. */
export function memoryToUnpack({ attachments }: Layout, { maxContainerSize }: Limits): number {
  const loaded = attachments.filter((part) => isOpened(part) || isCalendar(part) || isUuencoding(part.encoding));
  const sizes = loaded.map(({ size }) => Number(size)).filter((size) => size <= maxContainerSize);
  return (
    CONTAINER_COPIES *
    Math.min(
      maxContainerSize,
      sizes.reduce((sum, size) => sum + size, 0),
    )
  );
}

/** Replaces the containers of one message by what they hold. */
class Unpacker {
  readonly body: Fetched['body'];
  readonly facts = new Map<BodyPart, PartFacts | undefined>();
  security: Partial<Security> = {};
  readonly reservations: Reservation[] = [];
  readonly #loaded: Fetched['loaded'];
  readonly #left: { parts: number; bytes: number; plain: number; html: number };

  constructor(
    private readonly ref: PinnedRef,
    private readonly uid: number,
    { layout, body, attachments, loaded }: Fetched,
  ) {
    const { maxContainerSize, maxMessageText } = ref.context.limits;
    this.body = body;
    this.#loaded = loaded;
    this.#left = { parts: MAX_LOADED_PARTS, bytes: maxContainerSize, plain: maxMessageText, html: maxMessageText };
    for (const [part, { length }] of body.texts) this.#left[isHtml(part) ? 'html' : 'plain'] -= length;
    for (const [index, part] of layout.attachments.entries()) this.facts.set(part, attachments[index]);
  }

  /** The decoded bytes, unless they are beyond a limit. */
  async load(part: BodyPart): Promise<Buffer | undefined> {
    const size = isHeld(part) ? 0 : Number(part.size ?? Number.POSITIVE_INFINITY);
    if (this.#left.parts === 0 || size > this.#left.bytes) return undefined;
    this.#left.parts--;
    this.#left.bytes -= size;
    try {
      if (isHeld(part)) return decodedBytesOf(part);
      if (this.#loaded?.has(part)) return this.#loaded.get(part);
      const { content } = await findContent(this.ref, this.uid, part.part ?? '');
      return await readWhole((await content.whole()).content);
    } catch (error) {
      if (error instanceof GatewayError && error.code === 'too_big') return undefined;
      throw error;
    }
  }

  /** `isBody` says that the structure is the message's own, so that its signature is the message's. */
  async unpack(structure: BodyPart, given: Layout, isBody: boolean, depth = 1): Promise<Layout> {
    if (isBody) this.security = { ...this.security, ...securityOfStructure(structure) };
    for (const part of new Set([...given.text, ...given.html])) if (isHeld(part)) this.#keepText(part, part.bytes);
    if (depth > MAX_NESTING) return given;
    const layout: Layout = { ...given, attachments: [] };
    const [first] = leavesOf(structure);
    for (const part of given.attachments) {
      const opened = isOpened(part) ? await this.#open(part, isBody && part === first) : undefined;
      if (!opened || opened.hasMore) layout.attachments.push(part);
      if (!opened) continue;
      const isTnef = containerKindOf(part) === 'tnef';
      // Signed content that is not the body is no more than attached.
      const attached = { ...given, text: [], html: [], attachments: leavesOf(opened.root) };
      const own = isTnef || part === first ? layoutOf(opened.root) : attached;
      const inner = await this.unpack(opened.root, own, isBody && part === first, depth + 1);
      layout.attachments.push(...inner.attachments);
      if (!isTnef) [layout.text, layout.html] = [inner.text.concat(layout.text), inner.html.concat(layout.html)];
      else if (inner.text.length > 0) this.#addForms(layout, inner);
    }
    for (const part of given.text) layout.attachments.push(...(await this.#takeUuencoded(part)));
    return layout;
  }

  /** The body in a winmail.dat is another form of the message's own. */
  #addForms(layout: Layout, inner: Layout): void {
    const isBlank = layout.text.every((part) => this.body.texts.get(part)?.trim() === '');
    if (isBlank) layout.text = inner.text;
    if (!layout.html.some(isHtml) && (isBlank || inner.html.some(isHtml))) layout.html = inner.html;
  }

  async #open(part: BodyPart, isBody: boolean): Promise<Opened | undefined> {
    const bytes = await this.load(part);
    // Old mailers give no smime-type.
    const kind = bytes && isBody ? kindOfCms(bytes) : undefined;
    if (kind) this.security[kind] = 'smime';
    return bytes && openContainer(part, bytes);
  }

  async #takeUuencoded(part: BodyPart): Promise<BodyPart[]> {
    const text = this.body.texts.get(part) ?? '';
    if (containerKindOf(part) !== 'text' || startOfUuencoded(text) < 0) return [];
    // Only the text shows that this part is a container, so its memory could not be required earlier.
    const { memory, limits } = this.ref.context;
    const size = Number(part.size);
    if (size > limits.maxMessageText && size <= this.#left.bytes)
      this.reservations.push(await memory.reserve(CONTAINER_COPIES * size));
    const opened = await this.#open(part, false);
    if (!opened?.rest) return [];
    this.#left.plain += text.length;
    if (this.body.texts.size === 1 && size > limits.maxMessageText) this.body.isCut = false;
    this.#keepText(part, opened.rest, 'binary');
    return opened.root.children;
  }

  #keepText(part: BodyPart, bytes: Buffer, encoding = part.encoding): void {
    const form = isHtml(part) ? 'html' : 'plain';
    const kept = bytes.subarray(0, Math.max(0, this.#left[form]));
    this.#left[form] -= kept.length;
    this.body.isCut ||= kept.length < bytes.length;
    this.body.texts.set(part, textOf({ ...part, encoding }, kept, kept.length < bytes.length));
  }
}

async function findCalendar(unpacker: Unpacker, parts: BodyPart[]): Promise<Calendar | null> {
  // An invitation often comes twice, as an alternative and as a file.
  for (const part of parts.filter(isCalendar).slice(0, 2)) {
    const bytes = await unpacker.load(part);
    const calendar = bytes && readCalendar(bytes, part.parameters.get('charset'));
    if (calendar) return calendar;
  }
  return null;
}

/** Opens a message's containers and its calendar. For a message that has none, nothing is fetched. */
export async function unpack(
  ref: PinnedRef,
  uid: number,
  structure: BodyPart | undefined,
  fetched: Fetched,
): Promise<Unpacked> {
  if (!structure) return { ...fetched, calendar: null, security: null };
  const unpacker = new Unpacker(ref, uid, fetched);
  const layout = await unpacker.unpack(structure, fetched.layout, true);
  const calendar = await findCalendar(unpacker, layout.attachments);
  const attachments: PartFacts[] = [];
  for (const part of layout.attachments) {
    // No server can tell the decoded size of a uuencoded part.
    const size = isUuencoding(part.encoding) ? (await unpacker.load(part))?.length : undefined;
    const known = size === undefined ? unpacker.facts.get(part) : undefined;
    attachments.push(known ?? factsOf(part, size ?? heldSizeOf(part)));
  }
  const { body } = unpacker;
  const security = securityOf(unpacker.security, layout.text[0] && body.texts.get(layout.text[0]));
  return { layout, body, attachments, calendar, security };
}

/** Like `unpack`, for a list, which shows only the body and goes on to other messages. */
export async function unpackBody(
  ref: PinnedRef,
  uid: number,
  structure: BodyPart,
  fetched: FetchedBody,
): Promise<FetchedBody> {
  const unpacker = new Unpacker(ref, uid, { ...fetched, attachments: [] });
  try {
    return { layout: await unpacker.unpack(structure, fetched.layout, true), body: unpacker.body };
  } finally {
    for (const reservation of unpacker.reservations) reservation.release();
  }
}

const heldSizeOf = (part: BodyPart): number | undefined =>
  isHeld(part) && !isUuencoding(part.encoding) ? decodedBytesOf(part).length : undefined;
