import { inChunks } from '../../common/lists.js';
import { maxCommandLength } from '../../imap/commands/message-limit.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import type { SharedFetch } from '../../imap/commands/shared-fetch.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { parseContentField } from '../../mime/content-field.js';
import { splitHeaders } from '../../mime/headers.js';
import type { OpenMailbox } from '../open-mailbox.js';

const MAX_PARTS = 100;
const LENGTH_WITHOUT_ITEMS = 30;
const MAX_HEADER_BYTES = 32_768;
// The default types that servers report for a part whose Content-Type they could not parse.
const FALLBACK_TYPE = /\/octet-stream$|^text\/plain$|\s/;
const LEAF_TYPE = /^(?!multipart\/|message\/)[\w.+-]+\/[\w.+-]+$/;

/** Maps each part to its header section. A part that is a message's whole body uses that message's header. */
function headerSections(parent: BodyPart, sections = new Map<BodyPart, string>()): Map<BodyPart, string> {
  for (const child of parent.children) {
    sections.set(child, parent.type.startsWith('multipart/') ? `${child.part}.MIME` : `${parent.part}.HEADER`);
    headerSections(child, sections);
  }
  return sections;
}

function reread(part: BodyPart, header: string): void {
  const fields = splitHeaders(header);
  const [type, disposition] = ['content-type', 'content-disposition'].map((wanted) => {
    const [, bytes] = fields.find(([name]) => name === wanted) ?? [];
    return bytes === undefined ? undefined : parseContentField(bytes);
  });
  if (type?.parameters.size) part.parameters = type.parameters;
  const named = type?.type.replace(/^text\/?$/, 'text/plain') ?? '';
  if (FALLBACK_TYPE.test(part.type) && LEAF_TYPE.test(named)) part.type = named;
  if (disposition?.parameters.size) part.disposition = disposition;
}

/** The most that `rereadHeaders` fetches. */
export const maxHeaderBytes = (parts: BodyPart[]): number => Math.min(parts.length, MAX_PARTS) * MAX_HEADER_BYTES;

/**
 * Repairs the types and file names of `parts` from their own headers. Servers parse strictly, and so cut
 * `filename=two words.pdf` at the space, or drop all that follows a missing semicolon.
 */
export async function rereadHeaders(
  mailbox: OpenMailbox,
  uid: number,
  structure: BodyPart,
  parts: BodyPart[],
  fetch?: SharedFetch,
): Promise<void> {
  if (parts.length === 0) return;
  const sections = headerSections(structure);
  const wanted = parts.slice(0, MAX_PARTS).map((part) => ({ part, section: sections.get(part) ?? 'HEADER' }));
  const itemOf = ({ section }: { section: string }) => `BODY.PEEK[${section}]<0.${MAX_HEADER_BYTES}>`;
  const room = maxCommandLength(mailbox.connection) - LENGTH_WITHOUT_ITEMS;
  const perCommand = Math.floor(room / Math.max(...wanted.map((each) => itemOf(each).length + 1)));
  for (const some of inChunks(wanted, Math.max(1, perCommand))) {
    const items = some.map(itemOf).join(' ');
    const fetched = fetch
      ? await fetch(uid, items)
      : (await fetchByUid(mailbox.connection, UidSet.of([uid]), `(UID ${items})`))[0]?.[1];
    for (const { part, section } of some) reread(part, (fetched && sectionOf(fetched, section)) ?? '');
  }
}
