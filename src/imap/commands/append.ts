import type { GatewayError } from '../../common/errors.js';
import { formatImapDay } from '../../mime/dates.js';
import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { refusal } from '../failures.js';
import { QUIRKS } from '../quirks.js';
import { asCount } from '../responses/values.js';
import { type Argument, atom, type LiteralSeries, type StreamedLiteral, syntax } from '../wire/encoder.js';
import type { StatusResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';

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

interface AppendOptions {
  flags: string[];
  date: Date | undefined;
}

export const appendOptions = ({ flags, date }: AppendOptions): Argument[] => [
  ...(flags.length > 0 ? [flags.map(atom)] : []),
  ...(date ? [formatDateTime(date)] : []),
];

export const appendRefusal = (completion: StatusResponse): GatewayError =>
  refusal(completion, QUIRKS.malformedMessage.text.test(completion.text) ? 'invalid_request' : undefined);

/** Any `message` other than a single literal needs CATENATE. */
export async function append(
  connection: ImapConnection,
  wireName: ByteString,
  message: StreamedLiteral | LiteralSeries | Catenation,
  options: AppendOptions,
): Promise<Appended> {
  const data = [...appendOptions(options), ...dataOf(message)];
  const completion = await connection.attempt([syntax('APPEND'), mailboxArgument(wireName), ...data]);
  const { status, code } = completion;
  if (status !== 'OK') throw appendRefusal(completion);
  const [uidValidity, uid] = code?.name === 'APPENDUID' ? code.values : [];
  return { uid: asCount(uid), uidValidity: asCount(uidValidity) };
}
