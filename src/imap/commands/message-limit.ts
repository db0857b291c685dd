import { afterChange, GatewayError } from '../../common/errors.js';
import type { ImapConnection } from '../connection.js';
import { serverText } from '../failures.js';
import { MAX_SHORT_LINE, QUIRKS, showsQuirk } from '../quirks.js';
import { asCount } from '../responses/values.js';
import type { CommandListener } from '../running-commands.js';
import { type Argument, encodeInline, syntax } from '../wire/encoder.js';
import type { StatusResponse, UntaggedResponse } from '../wire/parser.js';
import { MAX_UID, UidSet } from '../wire/uid-set.js';

// Keeps commands within a server's limits on messages (RFC 9738) and on length, and goes on where one was cut short.

// RFC 7162 asks clients to keep a command within 8,192 bytes. This leaves room for the rest of it.
export const MAX_SET_LENGTH = 7000;
// Leaves room for the tag and the line end.
const SHORT_COMMAND_LENGTH = MAX_SHORT_LINE - 20;
const USUAL_LENGTH_WITHOUT_SET = 200;
const MIN_SET_LENGTH = 50;
// A set with more UIDs than this for each message is mostly gaps, so most of its parts would be empty.
const MAX_UIDS_PER_MESSAGE = 4;

function advertised({ capabilities }: ImapConnection, prefix: string): number {
  for (const name of capabilities) {
    const limit = name.startsWith(prefix) && asCount(name.slice(prefix.length));
    if (limit) return limit;
  }
  return Number.POSITIVE_INFINITY;
}

/** How many messages one command may work on. */
export const messageLimit = (connection: ImapConnection): number => advertised(connection, 'MESSAGELIMIT=');

/** SAVELIMIT applies to COPY and APPEND alone (RFC 9738 section 3). */
export const copyLimit = (connection: ImapConnection): number =>
  Math.min(messageLimit(connection), advertised(connection, 'SAVELIMIT='));

const totalOf = ({ selected }: ImapConnection): number => selected?.state.total ?? 0;

/** Whether the selected mailbox has more messages than one command may work on. */
export const exceedsLimit = (connection: ImapConnection): boolean => totalOf(connection) > messageLimit(connection);

/** How long a command may be, without its tag. */
export const maxCommandLength = ({ capabilities }: ImapConnection): number =>
  showsQuirk(capabilities, QUIRKS.shortCommands) ? SHORT_COMMAND_LENGTH : Number.POSITIVE_INFINITY;

/** Parts that each fit in one command, ascending. A set that is mostly gaps is left for the server to cut. */
export function batchesOf(
  connection: ImapConnection,
  uids: UidSet,
  limit = messageLimit(connection),
  lengthWithoutSet = USUAL_LENGTH_WITHOUT_SET,
): UidSet[] {
  const room = Math.max(MIN_SET_LENGTH, maxCommandLength(connection) - lengthWithoutSet);
  const total = totalOf(connection);
  const isByCount = total > limit && uids.size <= total * MAX_UIDS_PER_MESSAGE;
  return (isByCount ? uids.chunks(limit) : [uids]).flatMap((part) => part.split(Math.min(MAX_SET_LENGTH, room)));
}

export const setArgument = (uids: UidSet): Argument => syntax(uids.toString());

/** A MESSAGELIMIT response code (RFC 9738 section 3.1). */
export interface Cut {
  response: StatusResponse;
  limit: number | null;
  /** The lowest UID that the server has worked on. It works from the highest down. */
  lastUid: number | null;
}

function cutIn(response: UntaggedResponse): Cut | undefined {
  if (response.kind !== 'status' || response.code?.name !== 'MESSAGELIMIT') return undefined;
  const [limit, lastUid] = response.code.values;
  return { response, limit: asCount(limit), lastUid: asCount(lastUid) };
}

export const cutShort = ({ response }: Cut): GatewayError =>
  new GatewayError('upstream_refused', `The mail server stopped at its limit on messages: ${serverText(response)}`);

/** The code comes in an untagged NO where the tagged response needs another code. */
export async function attemptWithCut(
  connection: ImapConnection,
  command: Argument[],
  { onUntagged }: Pick<CommandListener, 'onUntagged'> = {},
): Promise<{ completion: StatusResponse; cut: Cut | undefined }> {
  let cut: Cut | undefined;
  const completion = await connection.attempt(command, {
    onUntagged(response) {
      cut ??= cutIn(response);
      onUntagged?.(response);
    },
  });
  return { completion, cut: cutIn(completion) ?? cut };
}

/** Like `attempt`, for a command that cannot be continued. It throws if the server cuts the command short. */
export async function attemptWhole(
  connection: ImapConnection,
  command: Argument[],
  listener?: CommandListener,
): Promise<StatusResponse> {
  const { completion, cut } = await attemptWithCut(connection, command, listener);
  if (cut) throw cutShort(cut);
  return completion;
}

/** A tagged NO with the code means that nothing was done. */
export const wasRefusedAsTooMany = ({ response }: Cut): boolean => response.tag !== null && response.status !== 'OK';

/** What is left to do of `uids` after a cut. It throws unless each part is smaller, so that every loop ends. */
export function leftAfter(connection: ImapConnection, uids: UidSet, cut: Cut): UidSet[] {
  const { size } = uids;
  if (wasRefusedAsTooMany(cut)) {
    if (size <= 1) throw cutShort(cut);
    const { limit } = cut;
    const isByLimit = limit && limit < size && size <= totalOf(connection) * MAX_UIDS_PER_MESSAGE;
    return uids.chunks(isByLimit ? limit : Math.ceil(size / 2));
  }
  const rest = cut.lastUid ? uids.without(UidSet.ofRanges([[cut.lastUid, MAX_UID]])) : uids;
  if (rest.size === size) throw cutShort(cut);
  return rest.size > 0 ? [rest] : [];
}

export interface SetCommand extends Pick<CommandListener, 'onUntagged'> {
  command(set: Argument): Argument[];
  /** Called after each command that the server did not refuse as too large. `done` is what it covered. */
  onCompleted(completion: StatusResponse, done: UidSet): void;
  limit?: number;
  /** If so, a failure after the first command says that the change is partial. */
  isChange?: boolean;
}

/** Runs a UID command on all of `uids`, in as many commands as the server needs. */
export async function runOnAll(connection: ImapConnection, uids: UidSet, work: SetCommand): Promise<void> {
  const length = Number.isFinite(maxCommandLength(connection)) ? encodeInline(work.command(syntax('1'))).length : 0;
  const inBatches = (some: UidSet) => batchesOf(connection, some, work.limit, length);
  const pending = inBatches(uids);
  let hasBegun = false;
  try {
    for (let part = pending.shift(); part; part = pending.shift()) {
      const { completion, cut } = await attemptWithCut(connection, work.command(setArgument(part)), work);
      const wasTried = !cut || !wasRefusedAsTooMany(cut);
      hasBegun ||= wasTried && completion.status === 'OK';
      const left = cut ? leftAfter(connection, part, cut) : [];
      if (wasTried) work.onCompleted(completion, left[0] ? part.without(left[0]) : part);
      pending.unshift(...left.flatMap(inBatches));
    }
  } catch (error) {
    throw work.isChange && hasBegun ? afterChange(error, 'Some of the messages may have been changed.') : error;
  }
}
