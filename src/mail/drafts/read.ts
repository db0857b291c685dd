import { readWhole } from '../../common/streams.js';
import { KiB } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import { type BodyPart, readBodyStructure } from '../../imap/responses/body-structure.js';
import { textAsHtml } from '../../mime/html/escape.js';
import { measureAttachments, type PartFacts } from '../content/attachments.js';
import { TEXT_COPIES } from '../content/body.js';
import { countParts, isHtml, layoutOf, leavesOf } from '../content/layout.js';
import { rereadHeaders } from '../content/part-headers.js';
import { streamSection } from '../content/section.js';
import { SectionReader } from '../content/section-reader.js';
import { textOf } from '../content/text.js';
import type { MailContext } from '../context.js';
import { fetchOne, messageNotFound, readMailbox } from '../open-mailbox.js';
import type { HeaderFields } from './header.js';
import type { Link, Note } from './note.js';
import { type DraftId, findDraft, type StoredDraft } from './stored.js';

export interface OpenedDraft {
  mailbox: string;
  fields: HeaderFields & { text?: string; html?: string };
  attachments: PartFacts[];
  link: Link | undefined;
}

const BYTES_PER_PART = 2 * KiB;

function readParts({ ref, uid }: StoredDraft) {
  const { limits, memory } = ref.context;
  return readMailbox(ref, async (mailbox) => {
    const structure = readBodyStructure((await fetchOne(mailbox, uid, 'BODYSTRUCTURE')).get('BODYSTRUCTURE') ?? []);
    const leaves = leavesOf(structure);
    const reader = new SectionReader(mailbox.connection, uid);
    await rereadHeaders(reader, structure, leaves);
    const layout = layoutOf(structure);
    const attached = new Set(layout.attachments);
    const html = layout.html.filter((part) => !attached.has(part));
    const plain = leaves.filter((part) => !attached.has(part) && part.type === 'text/plain');
    const bodies = new Set([...plain, ...html]);
    const size = [...bodies].reduce((sum, part) => sum + Number(part.size ?? 0), 0);
    // A text is never cut, since the next save would lose the rest.
    if (size > limits.maxOutboxBody)
      throw limitError('too_big', "The draft's text is too big", limits, 'maxOutboxBody');
    if (bodies.size > limits.maxAttachments + 2)
      throw limitError('too_big', 'The draft has too many text parts', limits, 'maxAttachments');
    memory.require(TEXT_COPIES * size + BYTES_PER_PART * leaves.length);
    const attachments = await measureAttachments(reader, layout.attachments, countParts(structure));
    return { isOnePart: leaves[0] === structure, plain, html: html.some(isHtml) ? html : [], bodies, attachments };
  });
}

async function readText({ ref, uid }: StoredDraft, part: BodyPart): Promise<string> {
  if (part.size === 0) return '';
  const expectedSize = Number(part.size ?? ref.context.limits.maxMessageText);
  const { content } = await streamSection({ ref, uid, item: `BODY.PEEK[${part.part}]` });
  async function* bounded(): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of content) {
      size += chunk.length;
      // Some servers only estimate a part's size.
      if (size > 2 * expectedSize + KiB)
        throw limitError('too_big', "The draft's text is too big", ref.context.limits, 'maxMessageText');
      yield chunk;
    }
  }
  const stored = await readWhole(bounded());
  // RFC 2180 lets a server return empty content for a message that was expunged meanwhile.
  if (stored.length === 0 && part.size !== null) throw messageNotFound(uid);
  return textOf(part, stored, false);
}

/** Undoes what MIME did to a body: CRLF, a line end at the end of the message, and a blank line in place of no text. */
function asWritten(pieces: string[], field: 'text' | 'html', note: Note | undefined, isOnePart: boolean) {
  const form = note?.forms[field];
  const whole = pieces.join('\r\n');
  if (pieces.length === 0 || (note && whole === '\r\n' && (!form || form === 'empty')))
    return form === 'empty' ? '' : undefined;
  const text = isOnePart && typeof form === 'string' && form.endsWith('-open') ? whole.replace(/\r\n$/, '') : whole;
  return form === 'crlf' || form === 'crlf-open' ? text : text.replaceAll('\r\n', '\n');
}

/** Reads a draft for editing, so its HTML is not sanitised. */
export async function readDraft(context: MailContext, id: DraftId): Promise<OpenedDraft> {
  const draft = await findDraft(context, id);
  const { isOnePart, plain, html, bodies, attachments } = await readParts(draft);
  const texts = new Map<BodyPart, string>();
  for (const part of bodies) texts.set(part, await readText(draft, part));
  const textIn = (part: BodyPart) => texts.get(part) ?? '';
  const htmlIn = (part: BodyPart) => (isHtml(part) ? textIn(part) : textAsHtml(textIn(part)));
  const { note } = draft.header;
  const fields = {
    ...draft.header.fields(),
    text: asWritten(plain.map(textIn), 'text', note, isOnePart),
    html: asWritten(html.map(htmlIn), 'html', note, isOnePart),
  };
  return { mailbox: draft.ref.name, fields, attachments, link: note?.link };
}
