import { groupBy } from '../../common/lists.js';
import { KiB } from '../../common/units.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { type FetchedItems, sectionOf } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { htmlToWords } from '../../mime/html/to-text.js';
import { startOfUuencoded } from '../../mime/uuencode.js';
import { MAX_CHOICES } from '../content/blank-parts.js';
import { isHtml, layoutOf } from '../content/layout.js';
import type { SectionReader } from '../content/section-reader.js';
import { hasVisibleText, itemForStartOf, rangeOf, textOf } from '../content/text.js';
import type { OpenMailbox } from '../open-mailbox.js';

const PREVIEW_CHARACTERS = 200;
const TEXT_BYTES = 4 * KiB;
// HTML mail often begins with pages of styles.
const HTML_BYTES = 16 * KiB;
const LONG_HTML_BYTES = 128 * KiB;
const QUOTED_LINE = /^>.*$/gm;

interface Reading {
  part: BodyPart;
  maxBytes: number;
}

function beforeUuencoded(text: string): string {
  const start = startOfUuencoded(text);
  return start < 0 ? text : text.slice(0, start);
}

function firstReading(structure: BodyPart | undefined, blank?: Set<BodyPart>): Reading | undefined {
  const [part] = structure ? layoutOf(structure, blank).text : [];
  return part && !blank?.has(part) ? { part, maxBytes: isHtml(part) ? HTML_BYTES : TEXT_BYTES } : undefined;
}

function previewOf({ part, maxBytes }: Reading, bytes: string): string {
  const source = textOf(part, Buffer.from(bytes, 'latin1'), bytes.length >= maxBytes);
  const text = isHtml(part) ? htmlToWords(source) : beforeUuencoded(source);
  // Newsletters pad their first line with invisible characters.
  const squeezed = (lines: string) => lines.replace(/(?:\s|\u034f|\u00ad|\u200b|(?<=\s)\u200c)+/g, ' ').trim();
  const words = squeezed(text.replace(QUOTED_LINE, '')) || squeezed(text);
  return [...words.slice(0, 2 * PREVIEW_CHARACTERS)].slice(0, PREVIEW_CHARACTERS).join('').trimEnd();
}

/** Messages whose text is in the same part share a FETCH. */
async function read({ connection }: OpenMailbox, readings: Map<number, Reading>, previews: Map<number, string>) {
  const itemOf = ([, { part, maxBytes }]: [number, Reading]) => itemForStartOf(part, maxBytes, connection);
  for (const [item, group] of groupBy(readings, itemOf)) {
    function keep(uid: number, items: FetchedItems): boolean {
      const reading = readings.get(uid) as Reading;
      const start = sectionOf(items, reading.part.part ?? '');
      if (start !== null) previews.set(uid, previewOf(reading, start));
      return start !== null;
    }
    const uids = UidSet.of(group.map(([uid]) => uid));
    for (const [uid, items] of await fetchByUid(connection, uids, `(UID ${item})`, keep)) {
      if (!keep(uid, items) && !previews.has(uid)) previews.set(uid, '');
    }
  }
}

/** The first words of each message, without quoted lines. Like the body, they pass over blank parts. */
export const fetchPreviews = (mailbox: OpenMailbox, structures: Map<number, BodyPart | undefined>) =>
  choosePreviews(structures, (readings, previews) => read(mailbox, readings, previews));

/** The same for one message, whose text `reader` usually holds already. */
export async function readPreview(reader: SectionReader, structure: BodyPart): Promise<string | undefined> {
  const found = await choosePreviews(new Map([[reader.uid, structure]]), async (readings, previews) => {
    for (const [uid, reading] of readings) {
      const range = rangeOf(reading.part, reader.connection, reading.maxBytes);
      await reader.fetch([range]);
      previews.set(uid, previewOf(reading, reader.bytesOf(range) ?? ''));
    }
  });
  return found.get(reader.uid);
}

async function choosePreviews(
  structures: Map<number, BodyPart | undefined>,
  readInto: (readings: Map<number, Reading>, previews: Map<number, string>) => Promise<void>,
): Promise<Map<number, string>> {
  const readings = new Map<number, Reading>();
  for (const [uid, structure] of structures) {
    const reading = firstReading(structure);
    if (reading) readings.set(uid, reading);
  }
  const previews = new Map<number, string>();
  const blank = new Set<BodyPart>();
  function nextReading(uid: number, { part, maxBytes }: Reading): Reading | undefined {
    if (maxBytes === HTML_BYTES && (part.size ?? 0) > maxBytes) return { part, maxBytes: LONG_HTML_BYTES };
    return firstReading(structures.get(uid), blank.add(part));
  }
  for (let choices = 0; choices < MAX_CHOICES && readings.size > 0; choices++) {
    await readInto(readings, previews);
    for (const [uid, reading] of readings) {
      const preview = previews.get(uid);
      const next = preview === undefined || hasVisibleText(preview) ? undefined : nextReading(uid, reading);
      if (next) readings.set(uid, next);
      else readings.delete(uid);
    }
  }
  return previews;
}
