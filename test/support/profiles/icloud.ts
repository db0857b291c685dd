import { advertising } from './advertised.js';

// A quoted string, a literal's header, or a parenthesis.
const TOKEN = /"(?:\\.|[^"\\])*"|\{(\d+)\}\r\n|[()]/g;

/** Writes each string of ENVELOPE that holds quotes without escaping them. Dovecot sends some of those as literals. */
function withUnescapedQuotes(response: string): string {
  const start = /^\* \d+ FETCH /.test(response) ? response.search(/(?<=[( ]ENVELOPE )\(/) : -1;
  if (start < 0) return response;
  let [shown, position, depth] = ['', 0, 0];
  TOKEN.lastIndex = start;
  do {
    const { 0: token, 1: size, index } = TOKEN.exec(response) as RegExpExecArray;
    const content = response.slice(TOKEN.lastIndex, TOKEN.lastIndex + Number(size ?? 0));
    TOKEN.lastIndex += content.length;
    depth += token === '(' ? 1 : token === ')' ? -1 : 0;
    const isQuotable = content.includes('"') && /^[ -~]*$/.test(content);
    shown += response.slice(position, index) + (isQuotable ? `"${content}"` : token.replaceAll('\\"', '"') + content);
    position = TOKEN.lastIndex;
  } while (depth > 0);
  return shown + response.slice(position);
}

export const icloud = () =>
  advertising('CONDSTORE QRESYNC ENABLE ESEARCH UIDPLUS IDLE ID LIST-STATUS NAMESPACE UNSELECT CHILDREN', {
    onUntagged: (response) => (response.startsWith('* ENABLED') ? undefined : withUnescapedQuotes(response)),
  });
