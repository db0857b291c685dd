import type { AnswerOf } from '../../../client/index.js';

export type Field = 'from' | 'to' | 'cc' | 'bcc' | 'subject' | 'text';

/** The JSON of `/drafts` and `/outbox`. */
export type DraftJson = AnswerOf<'getDraft'>;

export interface DraftFile {
  filename?: string | null;
  type?: string;
  contentId?: string | null;
  inline?: boolean;
  size?: number;
  /** An upload, or a part of the saved draft. It is unset while the file uploads, and when it has a `problem`. */
  href?: string;
  /** From 0 to 1, while it uploads. */
  progress?: number;
  problem?: string;
}

/** The part of a message below the writer's words: a quotation, or a body in HTML. It is shown, but not edited. */
export interface Kept {
  text: string;
  html?: string;
}

/** Why sending may send a second copy. */
export type Doubt = 'unanswered' | 'earlier' | 'elsewhere';

export interface Content {
  fields: Record<Field, string>;
  files: DraftFile[];
  kept?: Kept;
  /** The message that this answers or forwards. */
  link?: Pick<DraftJson, 'reply' | 'replyAll' | 'forward' | 'originalMessageId'>;
  /** How the gateway has yet to add the original. Until it has, `kept` is only a preview. */
  original?: 'quote' | 'attach';
  /** Keeps the draft in its thread if the original is gone. */
  threadHeaders?: Record<string, string>;
  /** What another program has set, and the form has no field for. */
  others?: Pick<DraftJson, 'replyTo' | 'headers'>;
  doubt?: Doubt;
  /** Counts the changes. */
  revision: number;
}

const [WORDS_START, WORDS_END] = ['<div class="lemonade-words" style="white-space:pre-wrap">', '<br><br></div>'];
const WORDS = new RegExp(`${WORDS_START}([^<]*)${WORDS_END}`);

const joined = (words: string, kept: string): string => (words && kept ? `${words}\n\n${kept}` : words || kept);

function withWords(html: string, words: string): string {
  if (!words) return html;
  const escaped = words.replace(/[&<>]/g, (special) => `&#${special.charCodeAt(0)};`);
  const body = /<body\b(?:[^>"']|"[^"]*"|'[^']*')*>/i.exec(html);
  const start = body ? body.index + body[0].length : 0;
  return html.slice(0, start) + WORDS_START + escaped + WORDS_END + html.slice(start);
}

/** Separates the words that were typed in the console from the rest of a saved draft. */
export function splitBody(text: string, html: string | undefined): { words: string; kept?: Kept } {
  if (!html) return { words: text };
  const words = WORDS.exec(html)?.[1]?.replace(/&#(38|60|62);/g, (_, code) => String.fromCharCode(Number(code)));
  const rest = text.slice((words?.length ?? 0) + 2);
  if (!words || joined(words, rest) !== text) return { words: '', kept: { text, html } };
  return { words, kept: { text: rest, html: html.replace(WORDS, '') } };
}

/** Makes all of the text editable. The HTML is dropped, and its images become ordinary attachments. */
export function toPlainText(content: Content): void {
  const { fields, kept, files } = content;
  fields.text = `${fields.text}${fields.text || content.link ? '\n\n' : ''}${kept?.text ?? ''}`;
  content.kept = content.original = undefined;
  for (const file of files) Object.assign(file, { inline: false, contentId: null });
}

export const isShownInHtml = ({ kept }: Content, { contentId, problem }: DraftFile): boolean =>
  Boolean(contentId && !problem && kept?.html?.includes(`cid:${contentId}`));

export function jsonOf({ fields, files, kept, link, original, others }: Content): DraftJson {
  const isQuoted = original === 'quote';
  return {
    ...others,
    ...fields,
    ...link,
    ...(link?.forward && { attachOriginal: original === 'attach' }),
    ...(isQuoted && { quote: true }),
    ...(kept &&
      !isQuoted && { text: joined(fields.text, kept.text), html: kept.html && withWords(kept.html, fields.text) }),
    attachments: files.flatMap(({ href, filename, type, contentId, inline }) =>
      href ? [{ href, filename, type, contentId, inline }] : [],
    ),
  };
}

export const filesOf = ({ attachments = [] }: DraftJson): DraftFile[] =>
  attachments.map((each) => (typeof each === 'string' ? { href: each } : { ...each, size: Number(each.size) }));

export const linkOf = ({ reply, replyAll, forward }: DraftJson): Content['link'] =>
  (reply ?? replyAll ?? forward) ? { reply, replyAll, forward } : undefined;
