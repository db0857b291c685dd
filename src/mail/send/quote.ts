import { randomUUID } from 'node:crypto';
import { limitError } from '../../config/limit-error.js';
import type { Address } from '../../mime/addresses.js';
import { escapeHtml, textAsHtml } from '../../mime/html/escape.js';
import { type Message, readMessage } from '../content/message.js';
import { type GivenAttachment, usableContentId } from './attachment.js';
import { AttachmentList } from './inline-parts.js';
import type { PinnedPlace } from './outgoing.js';

interface Body {
  text?: string;
  html?: string;
  attachments: GivenAttachment[];
}

const QUOTE_STYLE = 'margin:0 0 0 0.8ex;border-left:1px solid #ccc;padding-left:1ex';
const CUT_MARK = '[…]';

const oneLine = (text: string): string => text.replace(/\s+/g, ' ').trim();
const named = (addresses: Address[]): string =>
  addresses.map(({ name, address }) => (name && address ? `${name} <${address}>` : name || address)).join(', ');

function attribution({ listed, headers }: Message): string[] {
  const [author, date] = [named(listed.summary.from) || 'someone', headers.date?.[0]];
  return [oneLine(`${date ? `On ${date}, ` : ''}${author} wrote:`)];
}

/** Bcc is left out, since the original may come from Sent. */
function forwardHeading({ listed: { summary }, headers }: Message): string[] {
  const { from, subject, to, cc } = summary;
  const fields = { From: named(from), Date: headers.date?.[0], Subject: subject, To: named(to), Cc: named(cc) };
  const lines = Object.entries(fields).flatMap(([name, value]) => (value ? [`${name}: ${oneLine(value)}`] : []));
  return ['---------- Forwarded message ----------', ...lines];
}

const quotedLines = (text: string): string =>
  text
    .split(/\r\n?|\n/)
    .map((line) => (line === '' || line.startsWith('>') ? `>${line}` : `> ${line}`))
    .join('\n');

function appendToBody(html: string, more: string): string {
  const end = html.search(/<\/(?:body|html)\s*>/i);
  return end < 0 ? html + more : html.slice(0, end) + more + html.slice(end);
}

/** Adds the original below the user's own words, with its images, and for a forward with all its attachments. */
export async function withQuote(own: Body, original: PinnedPlace, isForward: boolean): Promise<Body> {
  const { context } = original.ref;
  // The sanitiser is given URLs that the original cannot have guessed, and they then become `cid:`.
  const prefix = `/${randomUUID()}/`;
  const message = await readMessage(original.ref, original.uid, {
    urlOfPart: (_, part) => `${prefix}${part}/`,
    allowsRemoteImages: true,
    detail: 'structure',
  });
  if (message.truncated && isForward) {
    const what = 'The original is too long to be quoted whole, so forward it without quote';
    throw limitError('too_big', what, context.limits, 'maxMessageText');
  }

  const attachments = new AttachmentList(own.attachments);
  const parts = new Map(
    message.attachments.flatMap(({ part, filename, contentId }) =>
      part ? [[part, { place: { ...original, part }, filename, contentId: usableContentId(contentId) }] as const] : [],
    ),
  );
  const shown = message.html?.replace(new RegExp(`${prefix}([^/]+)/`, 'g'), (_, number: string) => {
    const part = parts.get(number);
    return part ? attachments.embed(part) : '';
  });
  if (isForward) for (const part of parts.values()) attachments.add({ ...part, inline: false });

  const heading = isForward ? forwardHeading(message) : attribution(message);
  const [words, cut] = [(message.text ?? '').trimEnd(), message.truncated ? `\n${CUT_MARK}` : ''];
  const ownText = own.text || (own.html ? await context.services.html.toText(own.html, context) : '');
  const quoted = isForward ? `\n${words}` : quotedLines(words + cut);
  const text = `${ownText.trimEnd()}\n\n${heading.join('\n')}\n${quoted}\n`;
  if (!own.html && !shown) return { text, attachments: attachments.all };

  const content = (shown ?? textAsHtml(words)) + cut;
  const block = isForward ? `<br>${content}` : `<blockquote type="cite" style="${QUOTE_STYLE}">${content}</blockquote>`;
  const quote = `<br><div>${heading.map(escapeHtml).join('<br>')}</div>${block}`;
  return { text, html: appendToBody(own.html || textAsHtml(ownText), quote), attachments: attachments.all };
}
