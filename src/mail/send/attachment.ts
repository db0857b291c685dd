import { pipeline } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { invalidRequest } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { withCrlf } from '../../mime/line-ends.js';
import { base64, mimeFuncs, mimeNode } from '../../mime/packages.js';
import { filenameOf } from '../content/file-names.js';
import { findContent } from '../content/find-content.js';
import { bareId } from '../content/layout.js';
import { streamSection } from '../content/section.js';
import { messageNotFound } from '../open-mailbox.js';
import type { UploadContent } from '../uploads/upload.js';
import { readHeader } from './original.js';
import { headerWithoutBcc, inMemory, type Piece, type PinnedPlace, type StoredPlace } from './outgoing.js';

export interface AttachmentFacts {
  filename?: string | null;
  type?: string;
  contentId?: string | null;
  inline?: boolean;
}

export type UploadedFile = UploadContent & Pick<AttachmentFacts, 'filename' | 'type'>;

/**
 * Its content comes with the request, is in the user's mail, or is a resumable upload. An upload is opened only when the
 * message is composed, so a keyed retry needs it no more.
 */
export type GivenAttachment = AttachmentFacts &
  ({ content: Piece } | { place: StoredPlace } | { openUpload(): Promise<UploadedFile> });

export interface Attachment {
  /** The part's header, including the blank line. */
  header: string;
  /** Set only for an inline part. */
  contentId: string | undefined;
  body: Piece[];
}

const MESSAGE_TYPE = 'message/rfc822';
const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+(?: *;[ -~]*)?$/;
export const NO_TYPE = 'application/octet-stream';
// A part stored in one of these encodings can be sent unchanged.
const FIT_FOR_SMTP = ['base64', 'quoted-printable', '7bit'];

/** The id without brackets, if it can be written into a header. */
export function usableContentId(given: string | null | undefined): string | undefined {
  const id = bareId(given ?? '').replace(/^cid:/i, '');
  return /^[!-;=?-~]{1,250}$/.test(id) ? id : undefined;
}

function attachment(facts: AttachmentFacts & { type: string }, encoding: string, ...body: Piece[]): Attachment {
  const { type, filename, inline } = facts;
  const contentId = usableContentId(facts.contentId);
  if (!MEDIA_TYPE.test(type)) throw invalidRequest(`${JSON.stringify(type.slice(0, 100))} is not a media type.`);
  if (facts.contentId && contentId === undefined) {
    throw invalidRequest('contentId must be up to 250 ASCII characters, without spaces or brackets.');
  }
  const { default: MimeNode } = mimeNode();
  const node = new MimeNode().createChild(type, { filename: filename ?? undefined });
  node.setHeader('Content-Transfer-Encoding', encoding);
  const isInline = inline ?? Boolean(contentId);
  node.setHeader('Content-Disposition', isInline ? 'inline' : 'attachment');
  if (contentId) node.setHeader('Content-ID', `<${contentId}>`);
  return { header: `${node.buildHeaders()}\r\n\r\n`, contentId: isInline ? contentId : undefined, body };
}

export function inBase64(source: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const { Encoder } = base64();
  // The callback ignores errors, since `pipeline` destroys the encoder with them and its reader then throws.
  return pipeline(source, new Encoder(), () => {});
}

/** Encodes in base64, except for composite types, where MIME forbids it (RFC 2045 §6.4). */
async function encoded(facts: AttachmentFacts, source: AsyncIterable<Buffer>, spools: Spools): Promise<Attachment> {
  const type = facts.type && facts.type !== NO_TYPE ? facts.type : mimeFuncs().detectMimeType(facts.filename || 'bin');
  const holdsParts = /^(?:message|multipart)\//i.test(type);
  // Text without a charset counts as ASCII.
  let mayBeUtf8 = /^text\/(?!.*; *charset=)/i.test(type);
  async function* watched(): AsyncGenerator<Buffer> {
    const decoder = new StringDecoder();
    for await (const chunk of source) {
      mayBeUtf8 &&= !decoder.write(chunk).includes('\uFFFD');
      yield chunk;
    }
    mayBeUtf8 &&= decoder.end() === '';
  }
  const body = await spools.from(holdsParts ? withCrlf(source) : inBase64(watched()));
  return attachment(
    { ...facts, type: mayBeUtf8 ? `${type}; charset=utf-8` : type },
    holdsParts ? '8bit' : 'base64',
    body,
  );
}

function stored(place: PinnedPlace, size: number): Piece {
  const { ref, uid, part } = place;
  return {
    size,
    place,
    async *read() {
      const found = await streamSection({ ref, uid, item: `BODY.PEEK[${part}]` });
      // RFC 2180 lets a server return empty content for a message that was expunged meanwhile.
      if (found.size === 0n && size > 0) {
        found.content.destroy();
        throw messageNotFound(uid);
      }
      yield* found.content;
    },
  };
}

/** A message from Sent or Drafts still shows its Bcc. */
async function storedWithoutBcc(given: StoredPlace): Promise<Piece[]> {
  const { place, header, size } = await readHeader(given);
  const shown = headerWithoutBcc(header);
  if (shown === header) return [stored(place, size)];
  return [inMemory(Buffer.from(shown, 'latin1')), stored({ ...place, part: 'TEXT' }, size - header.length)];
}

async function fromStore(place: StoredPlace, given: AttachmentFacts, spools: Spools): Promise<Attachment> {
  if (place.part === '')
    return attachment({ ...given, type: MESSAGE_TYPE }, '8bit', ...(await storedWithoutBcc(place)));
  const { ref, part, content } = await findContent(place.ref, place.uid, place.part);
  const kept = [...part.parameters].filter(([name, value]) => name !== 'name' && /^[ !#-[\]-~]*$/.test(name + value));
  const type = [given.type ?? part.type, ...kept.map(([name, value]) => `${name}="${value}"`)].join('; ');
  const facts = { ...given, filename: given.filename ?? filenameOf(part), type };
  const isFit = FIT_FOR_SMTP.includes(part.encoding) || (part.encoding === '8bit' && part.children.length > 0);
  if (isFit && part.size !== null)
    return attachment(facts, part.encoding, stored({ ...place, ref }, Number(part.size)));
  return encoded(facts, (await content.whole()).content, spools);
}

/** The message gets a copy, so whatever happens to the upload later cannot change it. */
async function fromUpload(file: UploadedFile, given: AttachmentFacts, spools: Spools): Promise<Attachment> {
  try {
    const facts = { ...given, filename: given.filename ?? file.filename, type: given.type ?? file.type };
    return await encoded(facts, file.bytes, spools);
  } finally {
    file.close();
  }
}

export async function prepareAttachment(given: GivenAttachment, spools: Spools): Promise<Attachment> {
  if ('openUpload' in given) return fromUpload(await given.openUpload(), given, spools);
  return 'place' in given ? fromStore(given.place, given, spools) : encoded(given, given.content.read(), spools);
}
