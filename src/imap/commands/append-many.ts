import { asGatewayError, type GatewayError } from '../../common/errors.js';
import type { ImapConnection } from '../connection.js';
import { numbersInOrder } from '../responses/search.js';
import { type Argument, type StreamedLiteral, syntax } from '../wire/encoder.js';
import type { ByteString } from '../wire/scanner.js';
import { appendOptions, appendRefusal } from './append.js';
import { copyLimit } from './message-limit.js';
import { mailboxArgument } from './select.js';

export interface NewMessage {
  flags: string[];
  date: Date | undefined;
  size: number;
  content: ByteString | { read(): AsyncIterable<Buffer> };
}

export type AppendOutcome = { uid: number | null } | { error: GatewayError; isInDoubt: boolean };

// RFC 7888 section 5.
const MAX_LITERAL_MINUS = 4096;
// A line that a server could obey, if it refused the APPEND and then read the literal as commands. Many mails have a
// sentence that begins "To unsubscribe", so that command counts only with one argument.
const LIKE_A_COMMAND = new RegExp(
  String.raw`^[ \t]*[^ \t\r\n]+[ \t]+(?:(?:UN)?SUBSCRIBE[ \t]+(?:["{]|[^ \r\n]+ *$)|` +
    '(?:LOGIN|(?:UN)?AUTHENTICATE|SELECT|CREATE|DELETE(?:ACL)?|RENAME|APPEND|REPLACE|STORE|COPY|MOVE|EXPUNGE|CLOSE|UID|' +
    String.raw`SET(?:ACL|QUOTA|METADATA|ANNOTATION)|RESETKEY|GENURLAUTH|COMPRESS|X[A-Z-]+)(?:[ \t]|$))`,
  'im',
);

/** A literal that does not wait saves a round trip. It is used only for text that would be harmless as commands. */
function literalOf(connection: ImapConnection, { content, size }: NewMessage): Argument {
  if (typeof content !== 'string') return { size, source: content.read() };
  const isOffered = connection.offers('LITERAL+') || (size <= MAX_LITERAL_MINUS && connection.offers('LITERAL-'));
  if (isOffered && !LIKE_A_COMMAND.test(content)) return { unsynchronized: content };
  async function* source(text: ByteString): StreamedLiteral['source'] {
    yield Buffer.from(text, 'latin1');
  }
  return { size, source: source(content) };
}

/** One command, which stores all of its messages or none (RFC 3502). */
async function appendTogether(
  connection: ImapConnection,
  wireName: ByteString,
  messages: NewMessage[],
): Promise<AppendOutcome[]> {
  const data = messages.flatMap((message) => [...appendOptions(message), literalOf(connection, message)]);
  try {
    const completion = await connection.attempt([syntax('APPEND'), mailboxArgument(wireName), ...data]);
    if (completion.status !== 'OK') return messages.map(() => ({ error: appendRefusal(completion), isInDoubt: false }));
    const set = completion.code?.name === 'APPENDUID' ? completion.code.values[1] : undefined;
    const uids = set ? numbersInOrder(set) : [];
    return messages.map((_, index) => ({ uid: (uids.length === messages.length && uids[index]) || null }));
  } catch (thrown) {
    const error = asGatewayError(thrown);
    // A throttle is the only refusal that is thrown, and it leaves the connection open.
    const isInDoubt = !connection.isOpen || error.code !== 'upstream_busy';
    return messages.map(() => ({ error, isInDoubt }));
  }
}

/**
 * Appends in few round trips, and gives an outcome for each message that was tried. Without MULTIAPPEND the commands are
 * pipelined, so messages after a refused one may be stored.
 */
export async function appendMany(
  connection: ImapConnection,
  wireName: ByteString,
  messages: NewMessage[],
): Promise<AppendOutcome[]> {
  const alone = (message: NewMessage) => appendTogether(connection, wireName, [message]);
  if (!connection.offers('MULTIAPPEND') || messages.length > copyLimit(connection))
    return (await Promise.all(messages.map(alone))).flat();
  const together = await appendTogether(connection, wireName, messages);
  const [first] = together;
  if (messages.length === 1 || !first || 'uid' in first || first.isInDoubt || !connection.isOpen) return together;
  // The refusal does not say which message is at fault.
  const outcomes: AppendOutcome[] = [];
  for (const message of messages) {
    outcomes.push(...(await alone(message)));
    if (outcomes.some((each) => 'error' in each)) break;
  }
  return outcomes;
}
