import { invalidRequest } from '../common/errors.js';
import { isAtom } from '../imap/wire/encoder.js';

const SYSTEM_FLAGS = ['\\Answered', '\\Deleted', '\\Draft', '\\Flagged', '\\Seen'];
// Common mistakes for system flags. Treated as keywords, they would match no message, and their negation every message.
const LOOKALIKES = new Map(
  Object.entries({
    read: 'seen',
    unread: 'seen',
    unseen: 'seen',
    unflagged: 'flagged',
    unanswered: 'answered',
    undeleted: 'deleted',
  }),
);
// With the longest UID set, the command must still fit a server's line.
export const MAX_FLAG_LIST_LENGTH = 1000;

function parseFlag(text: string): string {
  const flag = text.trim();
  const name = flag.replace(/^\\+/, '').toLowerCase();
  const system = SYSTEM_FLAGS.find((each) => each.slice(1).toLowerCase() === name);
  if (system) return system;
  const meant = LOOKALIKES.get(name);
  if (meant) throw invalidRequest(`${flag} is not an IMAP flag. Use ${meant}, or its absence.`);
  if (isAtom(flag) && !flag.startsWith('\\') && name !== 'nil') return flag;
  throw invalidRequest(
    `${JSON.stringify(flag.slice(0, 60))} is not a flag that can be set. Use one of ${SYSTEM_FLAGS.join(' ')}, ` +
      'or a keyword in ASCII without spaces or any of ( ) { ] % * " \\',
  );
}

/** `seen`, `\seen` and `\SEEN` are all `\Seen`. Anything else is a keyword. */
export function parseFlags(texts: readonly string[]): string[] {
  if (texts.length <= 1 && texts.every((text) => SYSTEM_FLAGS.includes(text))) return [...texts];
  const flags = [
    ...new Map(
      texts
        .flatMap((text) => text.split(','))
        .map(parseFlag)
        .map((flag) => [flag.toLowerCase(), flag]),
    ).values(),
  ];
  if (flags.join(' ').length > MAX_FLAG_LIST_LENGTH) {
    throw invalidRequest(`The flags of one request may take up to ${MAX_FLAG_LIST_LENGTH} characters.`);
  }
  return flags;
}

/** In a URL, flags may be separated by commas or spaces, or enclosed in IMAP's parentheses. */
export const splitFlags = (lists: readonly string[]): string[] =>
  lists.flatMap((list) => list.split(/[\s,()]+/)).filter(Boolean);
