import { runOnce } from '../../accounts/acquire.js';
import { GatewayError, hasCode, withContext } from '../../common/errors.js';
import { appendMany } from '../../imap/commands/append-many.js';
import { status } from '../../imap/commands/status.js';
import type { ImapConnection } from '../../imap/connection.js';
import { checkUidValidity } from '../../imap/selected.js';
import type { UidSet } from '../../imap/wire/uid-set.js';
import { type MailboxRef, prepareAppend } from '../open-mailbox.js';
import type { FileMessage } from './file-reader.js';
import { findStored } from './find-stored.js';
import { type ImportProgress, noteStored, storedAfter } from './progress.js';

export interface BatchWork {
  ref: MailboxRef;
  /** The messages after `progress.settled`, at least up to `progress.reached`. */
  messages: FileMessage[];
  skip: UidSet | undefined;
  progress: ImportProgress;
  save(): Promise<void>;
}

/** Checks that the mailbox exists and is still the same. Its counts are null if the user may append but not read. */
export async function checkTarget(connection: ImapConnection, ref: MailboxRef, progress?: ImportProgress) {
  const wireName = await prepareAppend(connection, ref.name);
  const counts = await status(connection, wireName).catch((error) => {
    if (!hasCode(error, 'not_allowed')) throw error;
  });
  const { uidValidity = null, uidNext = null } = counts ?? {};
  for (const expected of [ref.uidValidity, progress?.uidValidity])
    checkUidValidity(expected ?? undefined, uidValidity ?? 0);
  return { wireName, uidValidity, uidNext };
}

/** Asks the mailbox which of the messages that an earlier attempt left in doubt were stored. */
async function resolveDoubt({ ref, messages, skip, progress }: BatchWork): Promise<void> {
  const { inDoubt, uidNext, uidValidity } = progress;
  if (uidNext === null && inDoubt.some((position) => !skip?.has(position))) {
    const why =
      'The mailbox cannot be read, so the messages in doubt cannot be looked for. To go on, name them in skip.';
    throw new GatewayError('outcome_unknown', why);
  }
  if (inDoubt.length > 0 && uidNext !== null) {
    const stored = storedAfter(progress, progress.settled);
    // Those that were stored without a known UID must not be taken for others.
    const sought = messages.filter(({ position }) => inDoubt.includes(position) || stored.get(position) === null);
    const pinned = { ...ref, uidValidity: uidValidity ?? undefined };
    const found = await findStored(pinned, sought, uidNext, new Set(storedAfter(progress).values()));
    for (const position of inDoubt)
      if (found.has(position)) noteStored(progress, position, found.get(position) ?? null);
  }
  progress.inDoubt = [];
}

const aboutMessage = (error: GatewayError, position: number) =>
  withContext(error, `Message ${position} was not stored.`);

/** Stores those of the messages that are not stored yet. They are saved as in doubt before they are sent. */
export async function storeBatch(work: BatchWork): Promise<void> {
  const { ref, messages, skip, progress, save } = work;
  const last = messages.at(-1);
  if (!last) return;
  await resolveDoubt(work);
  const stored = storedAfter(progress, progress.settled);
  const left = messages.filter(({ position }) => !stored.has(position) && !skip?.has(position));
  const faulty = left.find(({ fault }) => fault);
  const toSend = faulty ? left.slice(0, left.indexOf(faulty)) : left;

  const outcomes = await runOnce(
    ref.context,
    (connection) => checkTarget(connection, ref, progress),
    async (connection, { wireName, uidValidity, uidNext }) => {
      Object.assign(progress, { uidValidity, uidNext, reached: last.position, digest: last.digest });
      if (toSend.length === 0) return [];
      progress.inDoubt = toSend.map(({ position }) => position);
      await save();
      return appendMany(connection, wireName, toSend);
    },
    { usage: 'long' },
  );

  progress.inDoubt = [];
  let [doubt, refusal]: (GatewayError | undefined)[] = [];
  for (const [index, { position }] of toSend.entries()) {
    const outcome = outcomes[index];
    if (!outcome) break;
    if ('uid' in outcome) noteStored(progress, position, outcome.uid);
    else if (!outcome.isInDoubt) refusal ??= aboutMessage(outcome.error, position);
    else {
      progress.inDoubt.push(position);
      doubt ??= outcome.error;
    }
  }
  const failure = doubt ?? refusal ?? (faulty?.fault && aboutMessage(faulty.fault, faulty.position));
  if (!failure) {
    progress.settled = last.position;
    return save();
  }
  // If this fails, a retry finds the whole batch in doubt, which is safe.
  await save().catch(ref.context.services.background.reporter('save-key'));
  throw failure;
}
