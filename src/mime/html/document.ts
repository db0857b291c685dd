import { escapeHtml } from './escape.js';

const ADDRESS =
  /\b(?:https?:\/\/|www\.|mailto:)[^\s<>"]{1,2000}|(?<![\w.+-])[\w.+-]{1,64}@[a-z\d-]{1,63}(?:\.[a-z\d-]{1,63}){1,8}/gi;

/** Leaves out the punctuation of the sentence around an address, but not a bracket that the address itself opened. */
function withoutPunctuation(found: string): string {
  const trailing = found.includes('(') ? ".,;:!?']" : ".,;:!?'])";
  let end = found.length;
  while (end > 0 && trailing.includes(found.charAt(end - 1))) end--;
  return found.slice(0, end);
}

/** Plain text as HTML, with its web and mail addresses as links. */
export function linkedText(text: string): string {
  let [html, done] = ['', 0];
  for (const { 0: found, index } of text.matchAll(ADDRESS)) {
    const shown = withoutPunctuation(found);
    const scheme = /^(?:https?|mailto):/i.test(shown) ? '' : /^www\b/i.test(shown) ? 'https://' : 'mailto:';
    html += `${escapeHtml(text.slice(done, index))}<a href="${escapeHtml(scheme + shown)}" target="_blank" rel="noopener noreferrer">${escapeHtml(shown)}</a>`;
    done = index + shown.length;
  }
  return `<div dir="auto" style="white-space:pre-wrap;overflow-wrap:anywhere">${html}${escapeHtml(text.slice(done))}</div>`;
}

/** A whole document. A browser adds the attributes of the `html` and `body` tags in `content` to its own elements. */
export const asDocument = (title: string, content: string): string =>
  `<!doctype html><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>${escapeHtml(title)}</title>${content}\n`;
