/** The index after the comment that begins at `start`. Comments nest, and one that is never closed runs to the end. */
export function endOfComment(text: string, start: number): number {
  let depth = 0;
  for (let index = start; index < text.length; index++) {
    if (text[index] === '\\') index++;
    else if (text[index] === '(') depth++;
    else if (text[index] === ')' && --depth === 0) return index + 1;
  }
  return text.length;
}

/** Replaces each comment with a space. The text must have no quoted strings. */
export function withoutComments(text: string): string {
  let [kept, position] = ['', 0];
  for (let start = text.indexOf('('); start >= 0; start = text.indexOf('(', position)) {
    kept += `${text.slice(position, start)} `;
    position = endOfComment(text, start);
  }
  return kept + text.slice(position);
}

/** The inside of a quoted string, whose closing quote may be missing. */
export const unquote = (quoted: string): string => quoted.slice(1).replace(/\\(.)|"$/gs, '$1');

/** Trims a byte string. `trim` and `\s` would also remove 0xA0, which occurs inside many UTF-8 characters. */
export function trimBlanks(bytes: string): string {
  const start = bytes.search(/[^ \t\r\n]/);
  return start < 0 ? '' : bytes.slice(start, bytes.search(/[^ \t\r\n][ \t\r\n]*$/) + 1);
}
