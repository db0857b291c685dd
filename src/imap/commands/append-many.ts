import { asGatewayError, type GatewayError } from '../../common/errors.js';
import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { numbersInOrder } from '../responses/search.js';
import { type StreamedLiteral, syntax } from '../wire/encoder.js';
import type { ByteString } from '../wire/scanner.js';
import { appendOptions, appendRefusal } from './append.js';
import { copyLimit } from './message-limit.js';

export interface NewMessage {
  flags: string[];
  date: Date | undefined;
  size: number;
  content: ByteString | { read(): AsyncIterable<Buffer> };
}

export type AppendOutcome = { uid: number | null } | { error: GatewayError; isInDoubt: boolean };

/** Synchronizing even with LITERAL+: strangers wrote this text, and a server that refused the line could run it. */
function literalOf({ content, size }: NewMessage): StreamedLiteral {
  async function* source(): StreamedLiteral['source'] {
    if (typeof content === 'string') yield Buffer.from(content, 'latin1');
    else yield* content.read();
  }
  return { size, source: source() };
}

/** One command, which stores all of its messages or none (RFC 3502). */
async function appendTogether(
  connection: ImapConnection,
  wireName: ByteString,
  messages: NewMessage[],
): Promise<AppendOutcome[]> {
  const data = messages.flatMap((message) => [...appendOptions(message), literalOf(message)]);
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
 * Appends in one round trip a message, and gives an outcome for each message that was tried. Without MULTIAPPEND the
 * commands are pipelined, so messages after a refused one may be stored.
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
