import { endOfComment, trimBlanks, unquote, withoutComments } from './comments.js';
import { decodeParameters, type Parameters } from './parameters.js';

export interface ContentField {
  /** In lower case, such as `text/plain` or `attachment`. */
  type: string;
  parameters: Parameters;
}

// Bounds the time of the look-ahead patterns on a hostile field.
const MAX_FIELD_LENGTH = 8192;
const NAME = /([^\s;="()]+) *= */y;
// Unquoted, a value runs to a semicolon, or to the next parameter where the semicolon was forgotten.
const VALUE = /"(?:\\.|[^"\\])*"?|(?:(?! [\w*-]+=(?!\?))[^;])*/y;
const SKIPPED = /"(?:\\.|[^"\\])*"?|[^\s;("]+|./sy;

function withoutLastComment(value: string): string {
  const start = value.endsWith(')') ? value.indexOf(' (') : -1;
  return start < 0 ? value : value.slice(0, start);
}

function matchAt(pattern: RegExp, text: string, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(text);
}

/** Reads a Content-Type or Content-Disposition as its sender meant it, even with `filename=two words.pdf`. */
export function parseContentField(bytes: string): ContentField {
  const field = bytes.slice(0, MAX_FIELD_LENGTH).replace(/\r?\n[ \t]+|\t/g, ' ');
  const pairs: [string, string][] = [];
  for (let position = 0; position < field.length; ) {
    const [start, name] = matchAt(NAME, field, position) ?? [];
    if (field[position] === '(') position = endOfComment(field, position);
    else if (start === undefined || name === undefined) position += matchAt(SKIPPED, field, position)?.[0].length ?? 1;
    else {
      const [value = ''] = matchAt(VALUE, field, position + start.length) ?? [];
      pairs.push([name, value.startsWith('"') ? unquote(value) : withoutLastComment(trimBlanks(value))]);
      position += start.length + value.length;
    }
  }
  const [type = ''] = withoutComments(field)
    .trim()
    .replace(/(?<! ) *\/ */, '/')
    .split(/[\s;]/, 1);
  return { type: type.toLowerCase(), parameters: decodeParameters(pairs) };
}
