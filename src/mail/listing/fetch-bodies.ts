import { hasCode } from '../../common/errors.js';
import { settleAll } from '../../common/promises.js';
import { KiB, MiB } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { type SharedFetch, sharedFetchOn } from '../../imap/commands/shared-fetch.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';
import { fetchBody } from '../content/blank-parts.js';
import { fetchTexts, TEXT_COPIES } from '../content/body.js';
import { type FetchedBody, isOpened, memoryToUnpack } from '../content/containers/unpack.js';
import { isText, layoutOf, leavesOf } from '../content/layout.js';
import { maxHeaderBytes, rereadHeaders } from '../content/part-headers.js';
import { SectionReader } from '../content/section-reader.js';
import { itemFor } from '../content/text.js';
import { type OpenMailbox, type PinnedRef, readMailbox } from '../open-mailbox.js';
import { MAX_FAILURES, mayBeUnreadableMessage } from './fetch-summaries.js';
import type { ListedMessage } from './summaries.js';

const MEMORY_PER_MESSAGE = 4 * KiB;
// A header is held as the response, and as its text.
const HEADER_COPIES = 2;
// A larger container is downloaded by itself.
const MAX_SHARED_CONTAINER = MiB;

const sizeOf = (parts: BodyPart[], unknown: number): number =>
  parts.reduce((sum, { size }) => sum + Number(size ?? unknown), 0);

/** The memory that reading a message's body takes. It counts every text part, since a blank one changes the choice. */
export function memoryForBody({ structure, summary }: ListedMessage, limits: Limits): number {
  if (!structure) return MEMORY_PER_MESSAGE;
  const leaves = leavesOf(structure);
  const outsideParts = Number(summary.size ?? Number.POSITIVE_INFINITY) - sizeOf(leaves, 0);
  const headers = Math.max(0, Math.min(outsideParts, maxHeaderBytes(leaves)));
  const texts = Math.min(sizeOf(leaves.filter(isText), limits.maxMessageText), 2 * limits.maxMessageText);
  const containers = memoryToUnpack(layoutOf(structure), limits);
  return MEMORY_PER_MESSAGE + HEADER_COPIES * headers + TEXT_COPIES * texts + containers;
}

/** Whether one message could have caused this error. A server that cannot parse a part may answer with PARSE. */
export const mayBeUnreadableBody = (error: unknown): boolean =>
  mayBeUnreadableMessage(error) || hasCode(error, 'too_big', 'invalid_request', 'message_not_found', 'part_not_found');

type Step = (mailbox: OpenMailbox, fetch: SharedFetch, uid: number, structure: BodyPart) => Promise<void>;

/**
 * Runs `step` for all messages at once, and returns the UIDs for which it failed. One unreadable message fails the
 * FETCH that it shares, so the messages are split until it stands alone.
 */
async function runForEach(ref: PinnedRef, messages: ListedMessage[], step: Step): Promise<number[]> {
  const left = new Map(messages.flatMap(({ summary, structure }) => (structure ? [[summary.uid, structure]] : [])));
  let [failures, wasCut] = [0, false];

  async function runOn(mailbox: OpenMailbox, uids: number[]): Promise<void> {
    const fetch = sharedFetchOn(mailbox.connection);
    const steps = [...left]
      .filter(([uid]) => uids.includes(uid))
      .map(([uid, structure]) => step(mailbox, fetch, uid, structure).then(() => left.delete(uid)));
    // The connection goes back to the pool only when all of its commands have ended.
    await settleAll(steps);
  }

  async function run(uids: number[]): Promise<void> {
    if (uids.length === 0) return;
    let isOpen = false;
    try {
      await readMailbox(ref, (mailbox) => {
        isOpen = true;
        return runOn(mailbox, uids);
      });
    } catch (error) {
      const failed = uids.filter((uid) => left.has(uid));
      if (!isOpen || !mayBeUnreadableBody(error)) {
        if (wasCut || !hasCode(error, 'upstream_closed')) throw error;
        wasCut = true;
        return run(failed);
      }
      if (++failures > MAX_FAILURES) throw error;
      if (uids.length === 1) return;
      const half = Math.ceil(failed.length / 2);
      await run(failed.slice(0, half));
      await run(failed.slice(half));
    }
  }

  await run([...left.keys()]);
  return [...left.keys()];
}

/** Repairs each structure from its parts' headers, as reading one message does. Returns the UIDs for which it failed. */
export const repairStructures = (ref: PinnedRef, messages: ListedMessage[]): Promise<number[]> =>
  runForEach(ref, messages, (mailbox, fetch, uid, structure) =>
    rereadHeaders(new SectionReader(mailbox.connection, uid, fetch), structure, leavesOf(structure)),
  );

/** The text parts of each message, and its first container if that is small. An unreadable message is left out. */
export async function fetchBodies(ref: PinnedRef, messages: ListedMessage[]): Promise<Map<number, FetchedBody>> {
  const bodies = new Map<number, FetchedBody>();
  const maxContainer = Math.min(MAX_SHARED_CONTAINER, ref.context.limits.maxContainerSize);
  await runForEach(ref, messages, async (mailbox, fetch, uid, structure) => {
    const first = layoutOf(structure);
    const reader = new SectionReader(mailbox.connection, uid, fetch);
    const { layout, body } = await fetchBody(structure, first, (chosen) => fetchTexts(reader, chosen));
    const loaded = new Map<BodyPart, Buffer>();
    const container = first.attachments.find(isOpened);
    if (container?.part && container.size !== null && container.size <= maxContainer) {
      const bytes = sectionOf(await fetch(uid, itemFor(container, mailbox.connection)), container.part);
      if (!bytes && container.size > 0) return;
      loaded.set(container, decodeTransfer(Buffer.from(bytes ?? '', 'latin1'), container.encoding));
    }
    if (!reader.isMissing) bodies.set(uid, { layout, body, loaded });
  });
  return bodies;
}
