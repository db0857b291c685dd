import type { FastifyRequest } from 'fastify';
import { hasCode, invalidRequest } from '../../common/errors.js';
import { parsedJsonCost } from '../../common/json.js';
import { KiB } from '../../common/units.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import type { MailContext } from '../../mail/context.js';
import type { GivenAttachment } from '../../mail/send/attachment.js';
import type { Draft } from '../../mail/send/compose.js';
import { inMemory, type StoredPlace } from '../../mail/send/outgoing.js';
import { mailboxNameIn } from '../account/mailbox-names.js';
import { mountPath } from '../http/mount-path.js';
import { lazyValidator } from '../http/validation.js';
import { type UploadLocator, uploadIdIn } from '../nodes/upload-locator.js';
import { parseOwnUrl } from './own-url.js';
import { withContentIds } from './part-urls.js';
import { Attachment, Fields } from './schemas.js';

const CHUNK_LENGTH = 64 * KiB;
const STORED = /^\/mail\/([^/]+)\/([1-9]\d{0,9})(?:\/body\/([1-9]\d{0,8}(?:[./][1-9]\d{0,8})*))?$/;
const [validateFields, validateAttachment] = [lazyValidator(Fields, true), lazyValidator(Attachment, true)];

/** The most memory that a body or a form's fields take until the message is composed. */
export const draftCost = (size: number): number => parsedJsonCost(size) + 2 * size;

function placeOf(request: FastifyRequest, context: MailContext, href: string, field: string): StoredPlace {
  const url = parseOwnUrl(request, href);
  const [, segment, uid, part = ''] = STORED.exec(url?.path ?? '') ?? [];
  const [, uidValidity] = /^\?(?:.*&)?uidvalidity=(\d{1,10})(?:&|$)/i.exec(url?.search ?? '') ?? [];
  if (!segment || Number(uid) > MAX_UID || (part && field !== 'href')) {
    const example = `${mountPath(request)}/mail/INBOX/17${field === 'href' ? '/body/2' : ''}`;
    throw invalidRequest(`${field} must be the URL of your own stored mail, such as ${example}.`);
  }
  const ref = { context, name: mailboxNameIn(segment), uidValidity: uidValidity ? Number(uidValidity) : undefined };
  return { ref, uid: Number(uid), part: part.replaceAll('/', '.') };
}

/** Whether `base64` encodes exactly these bytes. Compares in chunks, as a copy of a large attachment fills the heap. */
function isBase64Of(base64: string, bytes: Buffer): boolean {
  const digits = base64.slice(0, base64.endsWith('==') ? -2 : base64.endsWith('=') ? -1 : undefined);
  let position = 0;
  for (let start = 0; start < digits.length; start += CHUNK_LENGTH) {
    const piece = digits
      .slice(start, start + CHUNK_LENGTH)
      .replace(/[\r\n]/g, '')
      .replaceAll('+', '-')
      .replaceAll('/', '_');
    const [group, skipped] = [Math.floor(position / 4), position % 4];
    const expected = bytes.toString('base64url', 3 * group, 3 * Math.ceil((position + piece.length) / 4));
    if (expected.slice(skipped, skipped + piece.length) !== piece) return false;
    position += piece.length;
  }
  return position === Math.ceil((bytes.length * 4) / 3);
}

function contentOf(content: string, encoding = 'base64'): Buffer {
  if (encoding !== 'base64') return Buffer.from(content);
  const text = content.replace(/^data:[^,]*;base64,/i, '').trim();
  const bytes = Buffer.from(text, 'base64');
  // Node's base64 decoder accepts any text, so plain text would be sent as garbage.
  if (isBase64Of(text, bytes)) return bytes;
  throw invalidRequest('The content of an attachment is not base64. For text, add "encoding": "utf8".');
}

function checked(given: unknown): Fields {
  // Many programs write null for what is not set.
  const isObject = Object(given) === given && !Array.isArray(given);
  const fields = isObject
    ? Object.fromEntries(Object.entries(given as object).filter(([, value]) => value !== null))
    : given;
  // Attachments are validated first, since an error inside a union type has no clear message.
  const attachments = [(fields as Fields | undefined)?.attachments].flat().filter((each) => typeof each === 'object');
  const fault = attachments.map(validateAttachment).find(Boolean) ?? validateFields(fields);
  if (fault) throw fault;
  return fields as Fields;
}

/** Builds a draft from the fields of a JSON body or a form. */
export function draftOf(
  request: FastifyRequest,
  context: MailContext,
  given: unknown,
  files: GivenAttachment[],
  uploads: UploadLocator,
): Draft {
  const { attachments = [], reply, replyAll, forward, attachOriginal, ...rest } = checked(given);
  const place = (href: string, field: string) => placeOf(request, context, href, field);
  if ([reply, replyAll, forward].filter((href) => href !== undefined).length > 1) {
    throw invalidRequest('Give only one of reply, replyAll and forward.');
  }
  const sourceAt = (href: string) => {
    const id = uploadIdIn(request, href);
    return id === undefined ? { place: place(href, 'href') } : { openUpload: () => uploads.open(request, id) };
  };
  const named = attachments.map((each): GivenAttachment => {
    if (typeof each === 'string') return sourceAt(each);
    const { href, content, encoding, filename, type, contentId, inline } = each;
    const facts = { filename, type, contentId, inline };
    if (href !== undefined && content === undefined) return { ...facts, ...sourceAt(href) };
    if (content !== undefined && href === undefined)
      return { ...facts, content: inMemory(contentOf(content, encoding)) };
    throw invalidRequest('An attachment takes either content or href.');
  });
  const answered = reply ?? replyAll;
  if (rest.quote && (answered ?? forward) === undefined)
    throw invalidRequest('quote needs reply, replyAll or forward.');
  const isAttached = attachOriginal ?? !rest.quote;
  const draft = {
    ...rest,
    attachments: [...named, ...files],
    ...(answered !== undefined && { reply: { place: place(answered, 'reply'), toAll: replyAll !== undefined } }),
    ...(forward !== undefined && { forward: { place: place(forward, 'forward'), isAttached } }),
  };
  return withContentIds(draft, context.limits, (url) => {
    try {
      return place(url, 'href');
    } catch (error) {
      if (hasCode(error, 'invalid_request')) return undefined;
      throw error;
    }
  });
}
