import { randomBytes, randomUUID } from 'node:crypto';
import { invalidRequest } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { MiB } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import type { Address } from '../../mime/addresses.js';
import { toCrlf } from '../../mime/line-ends.js';
import { addressesFrom, type GivenAddress } from '../../mime/mailbox-address.js';
import { mailComposer } from '../../mime/packages.js';
import type { MailContext } from '../context.js';
import { type Attachment, type GivenAttachment, inBase64, prepareAttachment } from './attachment.js';
import { newMessageId, recipientsAmong } from './envelope.js';
import { findOriginal } from './find-original.js';
import type { Original } from './original.js';
import { inMemory, type Outgoing, type Piece, type StoredPlace } from './outgoing.js';
import { withQuote } from './quote.js';
import { distinct, ownAddresses } from './reply-recipients.js';
import { checkMayRead } from './sources.js';

type AddressField = 'from' | 'to' | 'cc' | 'bcc' | 'replyTo';

export interface Draft extends Partial<Record<AddressField, GivenAddress | GivenAddress[]>> {
  subject?: string;
  text?: string;
  html?: string;
  headers?: Record<string, string>;
  attachments: GivenAttachment[];
  /** It is only being saved, so it needs no sender and no recipient. */
  isUnfinished?: boolean;
  reply?: { place: StoredPlace; toAll: boolean };
  forward?: { place: StoredPlace; isAttached: boolean };
  quote?: boolean;
  originalMessageId?: string;
}

// These come from the fields, so that the header and the envelope cannot differ.
export const SET_BY_FIELDS = /^(?:from|to|cc|bcc|reply-to|subject|mime-version|content-(?!language).*|resent-.*)$/i;

const MAX_LINE_LENGTH = 998;
const MAX_STRING_BYTES = 4 * MiB;
const PLACEHOLDER_BYTES = 24;

const forNodemailer = (addresses: Address[]) => addresses.map(({ name, address }) => ({ name: name ?? '', address }));
const withPrefix = (prefix: string, known: RegExp, subject: string) =>
  known.test(subject) ? subject : prefix + subject;

/**
 * nodemailer copies a text several times. A large one is spooled in base64 instead, and nodemailer gets random bytes in
 * its place, which it writes as one line of base64.
 */
async function bodyOf(text: string | undefined, spools: Spools): Promise<{ content?: string | Buffer; spool?: Piece }> {
  const bytes = text === undefined ? undefined : toCrlf(text, /\r\n?|\n/g);
  if (!bytes || bytes.length <= MAX_STRING_BYTES) return { content: bytes?.toString() };
  const spool = await spools.from(inBase64(inMemory(bytes).read()));
  return { content: randomBytes(PLACEHOLDER_BYTES), spool };
}

function checkHeaders(headers: Record<string, string>): void {
  for (const name of Object.keys(headers)) {
    if (!/^[!-9;-~]{1,76}$/.test(name) || SET_BY_FIELDS.test(name)) {
      throw invalidRequest(`${JSON.stringify(name.slice(0, 80))} cannot be set in headers.`);
    }
  }
}

function checkLineLengths(header: string): void {
  const field = header
    .split(/\r\n(?![ \t])/)
    .find((each) => each.split('\r\n').some(({ length }) => length > MAX_LINE_LENGTH));
  if (field)
    throw invalidRequest(`${field.split(':', 1)} holds a word that is too long for a line of ${MAX_LINE_LENGTH}.`);
}

function senderOf({ account: { user } }: MailContext, { from: given, isUnfinished }: Draft): Address {
  const [from, ...more] = addressesFrom(given || (user.includes('@') ? user : undefined), 'from');
  if (from && more.length === 0) return from;
  if (!from && isUnfinished) return { name: null, address: '' };
  throw invalidRequest(from ? 'from takes one address.' : 'from is needed, as the user name is not a mail address.');
}

/** Fills in the fields that the draft omits from the message that it answers or forwards. */
function completed(draft: Draft, own: Address[], original: Original | undefined) {
  const { reply } = draft;
  const audience = reply && original?.replyRecipients(own);
  const to = addressesFrom(draft.to ?? audience?.authors, 'to');
  const others = reply?.toAll ? distinct(audience?.others ?? [], [...to, ...addressesFrom(draft.bcc, 'bcc')]) : [];
  const subject = reply
    ? original && withPrefix('Re: ', /^re ?:/i, original.subject)
    : original && withPrefix('Fwd: ', /^fwd? ?:/i, original.subject);
  return {
    to,
    cc: addressesFrom(draft.cc ?? others, 'cc'),
    subject: draft.subject ?? subject,
    inReplyTo: reply && original?.messageId,
    references: original?.references,
  };
}

async function attachmentsOf(
  { limits }: MailContext,
  { attachments, forward }: Draft,
  original: Original | undefined,
  spools: Spools,
): Promise<Attachment[]> {
  if (attachments.length > limits.maxAttachments) {
    throw limitError('too_big', 'The message has too many attachments', limits, 'maxAttachments');
  }
  const forwarded =
    forward?.isAttached && original ? [{ place: original.place, filename: 'Forwarded message.eml' }] : [];
  const prepared: Attachment[] = [];
  for (const each of [...attachments, ...forwarded]) prepared.push(await prepareAttachment(each, spools));
  return prepared;
}

/** nodemailer gets a placeholder for each attachment's body, so it never holds or reads one. */
export async function compose(context: MailContext, draft: Draft, spools: Spools): Promise<Outgoing> {
  const { headers = {}, reply, forward } = draft;
  checkHeaders(headers);
  const from = senderOf(context, draft);
  const [bcc, replyTo] = [addressesFrom(draft.bcc, 'bcc'), addressesFrom(draft.replyTo, 'replyTo')];
  const about = reply ?? forward;
  for (const source of [about, ...draft.attachments]) if (source && 'place' in source) checkMayRead(source.place);
  const original = about && (await findOriginal(about.place, draft.originalMessageId));
  const { to, cc, ...thread } = completed(draft, ownAddresses(from.address, context.account.user), original);
  const recipients = draft.isUnfinished ? [] : recipientsAmong([...to, ...cc, ...bcc], context.limits);
  const written = draft.quote && original ? await withQuote(draft, original.place, !reply) : draft;
  const attachments = await attachmentsOf(context, { ...draft, ...written }, original, spools);

  const text = await bodyOf(written.text || (written.html ? undefined : '\n'), spools);
  const html = await bodyOf(written.html, spools);

  const mark = randomUUID();
  const hasOwnId = Object.keys(headers).some((name) => name.toLowerCase() === 'message-id');
  const { default: MailComposer } = mailComposer();
  const root = new MailComposer({
    ...thread,
    ...Object.fromEntries(
      Object.entries({ from: [from], to, cc, bcc, replyTo }).map(([name, all]) => [name, forNodemailer(all)]),
    ),
    // As a list, so that a header named `key` or `value` is not mistaken for nodemailer's own syntax.
    headers: Object.entries(headers).map(([key, value]) => ({ key, value })),
    messageId: hasOwnId ? undefined : newMessageId(from.address),
    text: text.content,
    html: html.content,
    attachments: attachments.map(({ header, contentId }, index) => ({
      raw: `${header}${mark}${index}${mark}`,
      cid: contentId,
    })),
    disableFileAccess: true,
    disableUrlAccess: true,
  }).compile();
  root.keepBcc = true;
  let built = (await root.build()).toString('latin1');
  const inserts = attachments.map(({ body }) => body);
  for (const { content, spool } of [text, html]) {
    if (content && spool)
      built = built.replace(content.toString('base64'), `${mark}${inserts.push([spool]) - 1}${mark}`);
  }
  const headerLength = built.indexOf('\r\n\r\n') + 4;
  checkLineLengths(built.slice(0, headerLength));
  const body = built
    .slice(headerLength)
    .split(mark)
    .flatMap((each, index) => (index % 2 === 1 && inserts[Number(each)]) || inMemory(Buffer.from(each, 'latin1')));
  const marks = original ? [{ place: original.place, flag: reply ? '\\Answered' : '$Forwarded' }] : [];
  return {
    messageId: root.messageId(),
    from: from.address,
    recipients,
    // A copy, since a slice would keep all of `built` alive.
    header: Buffer.from(built.slice(0, headerLength), 'latin1').toString('latin1'),
    body,
    marks,
  };
}
