import { formatImapDay } from '../../mime/dates.js';
import type { ImapConnection } from '../connection.js';
import { refusal } from '../failures.js';
import { QUIRKS } from '../quirks.js';
import { asCount } from '../responses/values.js';
import { type Argument, atom, type LiteralSeries, type StreamedLiteral, syntax } from '../wire/encoder.js';
import type { ByteString } from '../wire/scanner.js';
import { mailboxArgument } from './select.js';

export interface Appended {
  /** Null where the server lacks UIDPLUS. */
  uid: number | null;
  uidValidity: number | null;
}

// date-time = "02-Jul-2024 10:00:00 +0000"
const formatDateTime = (date: Date): string => `${formatImapDay(date)} ${date.toISOString().slice(11, 19)} +0000`;

/** The parts of a CATENATE (RFC 4469). A string is the IMAP URL of a message or part on the server. */
export type Catenation = (string | StreamedLiteral)[];

function dataOf(message: StreamedLiteral | LiteralSeries | Catenation): Argument[] {
  if (!Array.isArray(message)) return 'pieces' in message ? [syntax('CATENATE'), [message]] : [message];
  return [syntax('CATENATE'), message.flatMap((each) => [syntax(typeof each === 'string' ? 'URL' : 'TEXT'), each])];
}

/** Any `message` other than a single literal needs CATENATE. */
export async function append(
  connection: ImapConnection,
  wireName: ByteString,
  message: StreamedLiteral | LiteralSeries | Catenation,
  { flags, date }: { flags: string[]; date: Date | undefined },
): Promise<Appended> {
  const options = [...(flags.length > 0 ? [flags.map(atom)] : []), ...(date ? [formatDateTime(date)] : [])];
  const data = dataOf(message);
  const completion = await connection.attempt([syntax('APPEND'), mailboxArgument(wireName), ...options, ...data]);
  const { status, code, text } = completion;
  if (status !== 'OK')
    throw refusal(completion, QUIRKS.malformedMessage.text.test(text) ? 'invalid_request' : undefined);
  const [uidValidity, uid] = code?.name === 'APPENDUID' ? code.values : [];
  return { uid: asCount(uid), uidValidity: asCount(uidValidity) };
}
