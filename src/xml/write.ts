export const DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n';

// XML 1.0 cannot carry these, even as references.
const FORBIDDEN = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;
const NEEDS_ESCAPING = /[^ !#-%'-;=?-\ud7ff]/;
const SPECIAL = new RegExp(`[<>&"\\r]|${FORBIDDEN.source}`, 'gu');
const REFERENCES: Record<string, string> = { '<': '&lt;', '>': '&gt;', '&': '&amp;', '"': '&quot;', '\r': '&#13;' };

export const isValidXmlText = (text: string): boolean => !FORBIDDEN.test(text);

/** For text and attributes alike. What XML cannot carry becomes U+FFFD. */
export const escapeXml = (text: string): string =>
  NEEDS_ESCAPING.test(text) ? text.replace(SPECIAL, (character) => REFERENCES[character] ?? '\uFFFD') : text;

/** `tag` may include attributes. `content` must already be XML. */
export function element(tag: string, content = ''): string {
  if (content === '') return `<${tag}/>`;
  const space = tag.indexOf(' ');
  return `<${tag}>${content}</${space < 0 ? tag : tag.slice(0, space)}>`;
}
