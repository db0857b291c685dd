import { withRetry } from '../../accounts/acquire.js';
import { GatewayError, hasCode, withContext } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import type { UidSet } from '../../imap/wire/uid-set.js';
import { parseFlags, splitFlags } from '../flag-names.js';
import type { Upload } from '../mutations/upload.js';
import type { MailboxRef } from '../open-mailbox.js';
import { type FileMessage, FileReader } from './file-reader.js';
import { type Journal, journalInMemory, journalOfKey } from './journal.js';
import { type ImportProgress, noProgress, reportOf, storedAfter } from './progress.js';
import { checkTarget, storeBatch } from './store-batch.js';

export interface ImportOptions {
  /** The Idempotency-Key. */
  key?: string;
  /** Added to every message's own. */
  flags?: string[];
  /** The positions of messages to leave out. */
  skip?: UidSet;
}

export interface Imported {
  uids: (number | null)[];
  uidValidity: number | null;
  /** How many entries were left out, if any. */
  skipped?: number;
}

// A retry holds the whole of the last batch that was begun, so lowering these would strand stored imports.
const BATCH_MESSAGES = 500;
const BATCH_BYTES = 2 * MiB;
// A batch as text, as a command and as its bytes, and the message that is being read.
const MEMORY = 5 * BATCH_BYTES;
// When the upload pauses for this long, the messages that have come are stored.
const PAUSE_MS = 250;

const anotherFile = () =>
  new GatewayError('key_reused', 'This Idempotency-Key was used for another file, or other flags.');

function isSlow(promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, PAUSE_MS, true);
    const settle = () => {
      clearTimeout(timer);
      resolve(false);
    };
    promise.then(settle, settle);
  });
}

/** One attempt at an import. It passes over what earlier attempts have stored, once it has seen that the file is the same. */
class ImportAttempt {
  /** As of this attempt's last batch. */
  progress: ImportProgress | undefined;
  isReplayed = false;
  #held: FileMessage[] = [];
  #heldBytes = 0;
  /** The message before those that are held. */
  #passed = { position: 0, digest: '' };

  constructor(
    private readonly ref: MailboxRef,
    private readonly journal: Journal,
    private readonly reader: FileReader,
    private readonly upload: Upload,
    private readonly skip: UidSet | undefined,
  ) {}

  async run(): Promise<void> {
    const messages = this.#messages();
    for (;;) {
      const { value, done } = await messages.next().catch(async (error) => {
        // The messages before a cut are whole.
        if (this.#held.length > 0) await this.#flush();
        throw error;
      });
      if (done) return this.#flush(true);
      if (value !== 'pause') {
        this.#held.push(value);
        this.#heldBytes += value.size;
      }
      if (value === 'pause' ? this.#held.length > 0 : this.#isFull) await this.#flush();
    }
  }

  get #isFull(): boolean {
    return this.#held.length >= BATCH_MESSAGES || this.#heldBytes >= BATCH_BYTES;
  }

  async *#messages(): AsyncGenerator<FileMessage | 'pause', void> {
    const chunks = this.upload.source[Symbol.asyncIterator]();
    for (;;) {
      const next = chunks.next();
      if (await isSlow(next)) yield 'pause';
      const { value, done } = await next;
      yield* this.reader.read(done ? undefined : value);
      if (done) return;
    }
  }

  #flush(isEnd = false): Promise<void> {
    const { ref, skip, upload } = this;
    return this.journal.update(async (progress, save) => {
      this.progress = progress;
      progress.length ??= upload.size;
      const { position } = this.#held.at(-1) ?? this.#passed;
      const lastBegun = [this.#passed, ...this.#held].find((each) => each.position === progress.reached);
      const isSameSize = (upload.size ?? progress.length) === progress.length;
      if (!isSameSize || (progress.isComplete && position > progress.reached)) throw anotherFile();
      await this.#pass(progress.settled);
      if (lastBegun ? lastBegun.digest !== progress.digest : isEnd || this.#isFull) throw anotherFile();
      if (!lastBegun) return;
      this.isReplayed = progress.isComplete;
      await storeBatch({ ref, messages: this.#held, skip, progress, save });
      await this.#pass(progress.settled);
      if (!isEnd || progress.isComplete) return;
      progress.isComplete = true;
      await save();
    });
  }

  /** Lets go of the messages up to a position. */
  async #pass(position: number): Promise<void> {
    for (const message of this.#held.splice(0, Math.max(0, position - this.#passed.position))) {
      this.#passed = { position: message.position, digest: message.digest };
      this.#heldBytes -= message.size;
      await this.reader.release(message);
    }
  }
}

function withProgress(error: unknown, progress: ImportProgress): GatewayError {
  const report = reportOf(progress);
  const doubt = report.inDoubt.length > 0 ? `, and ${report.inDoubt.length} more in doubt` : '';
  return withContext(error, `The import stopped with ${report.imported} of its messages stored${doubt}.`, report);
}

/** Adds the messages of an mbox, in batches. A failure says which were stored. */
export async function importMbox(
  given: MailboxRef,
  upload: Upload,
  { key, flags = [], skip }: ImportOptions,
): Promise<{ imported: Imported; isReplayed: boolean }> {
  const reader = new FileReader(given.context, parseFlags(splitFlags(flags)));
  // What has arrived whole is stored even if the client has gone.
  const ref = { ...given, context: { ...given.context, signal: undefined } };
  const journal = key === undefined ? journalInMemory() : journalOfKey(ref, key);
  const earlier = await journal.read();
  const attempt = new ImportAttempt(ref, journal, reader, upload, skip);
  try {
    await ref.context.memory.reserve(MEMORY);
    // Before the upload is read, and before the key is bound to this mailbox.
    const target = earlier?.isComplete
      ? earlier
      : await withRetry(given.context, (each) => checkTarget(each, ref, earlier));
    await attempt.run();
    const progress = attempt.progress ?? noProgress();
    const uids = [...storedAfter(progress).values()];
    const skipped = reader.hidden + progress.reached - uids.length;
    const uidValidity = progress.uidValidity ?? target.uidValidity;
    return { imported: { uids, uidValidity, ...(skipped > 0 && { skipped }) }, isReplayed: attempt.isReplayed };
  } catch (error) {
    throw hasCode(error, 'key_reused') ? error : withProgress(error, attempt.progress ?? earlier ?? noProgress());
  } finally {
    await reader.close();
  }
}

/** How far the import with this key has got, for a client that lost the answer. */
export async function readImport(ref: MailboxRef, key: string) {
  const progress = await journalOfKey(ref, key).read();
  if (!progress) throw new GatewayError('not_found', 'No import has stored anything under this Idempotency-Key.');
  return { complete: progress.isComplete, ...reportOf(progress), uidValidity: progress.uidValidity };
}
