import { groupBy } from '../../common/lists.js';
import { KiB } from '../../common/units.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { type FetchedItems, sectionOf } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { htmlToWords } from '../../mime/html/to-text.js';
import { isHtml, layoutOf } from '../content/layout.js';
import { itemForStartOf, textOf } from '../content/text.js';
import type { OpenMailbox } from '../open-mailbox.js';

const PREVIEW_CHARACTERS = 200;
const TEXT_BYTES = 4 * KiB;
// HTML mail often begins with pages of styles.
const HTML_BYTES = 16 * KiB;
const QUOTED_LINE = /^>.*$/gm;

const bytesToRead = (part: BodyPart): number => (isHtml(part) ? HTML_BYTES : TEXT_BYTES);

function previewOf(part: BodyPart, bytes: string): string {
  const source = textOf(part, Buffer.from(bytes, 'latin1'), bytes.length >= bytesToRead(part));
  const text = isHtml(part) ? htmlToWords(source) : source;
  // Newsletters pad their first line with invisible characters.
  const squeezed = (lines: string) => lines.replace(/(?:\s|\u034f|\u00ad|\u200b|(?<=\s)\u200c)+/g, ' ').trim();
  const words = squeezed(text.replace(QUOTED_LINE, '')) || squeezed(text);
  return [...words.slice(0, 2 * PREVIEW_CHARACTERS)].slice(0, PREVIEW_CHARACTERS).join('').trimEnd();
}

/** The first words of each message, without quoted lines. Messages whose text is in the same part share a FETCH. */
export async function fetchPreviews(
  { connection }: OpenMailbox,
  structures: Map<number, BodyPart | undefined>,
): Promise<Map<number, string>> {
  const parts = new Map<number, BodyPart>();
  for (const [uid, structure] of structures) {
    const [first] = structure ? layoutOf(structure).text : [];
    if (first) parts.set(uid, first);
  }
  const previews = new Map<number, string>();
  for (const [item, group] of groupBy(parts, ([, part]) => itemForStartOf(part, bytesToRead(part)))) {
    function keep(uid: number, items: FetchedItems): boolean {
      const part = parts.get(uid) as BodyPart;
      const start = sectionOf(items, part.part ?? '');
      if (start !== null) previews.set(uid, previewOf(part, start));
      return start !== null;
    }
    const uids = UidSet.of(group.map(([uid]) => uid));
    for (const [uid, items] of await fetchByUid(connection, uids, `(UID ${item})`, keep)) {
      if (!keep(uid, items) && !previews.has(uid)) previews.set(uid, '');
    }
  }
  return previews;
}
