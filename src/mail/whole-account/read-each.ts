import type { Account } from '../../accounts/account.js';
import { withRetry } from '../../accounts/acquire.js';
import { GatewayError, hasCode } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { messageLimit } from '../../imap/commands/message-limit.js';
import type { ImapConnection } from '../../imap/connection.js';
import { MailboxPipeline } from '../../imap/mailbox-pipeline.js';
import type { MailboxState } from '../../imap/selected.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import type { MailContext } from '../context.js';
import { forgetOpened, type MailboxRef, type OpenMailbox, readMailbox, whilePipelined } from '../open-mailbox.js';
import { isAccountBusy, type MailboxFailure, mailboxFailure } from './failures.js';

export interface Target {
  ref: MailboxRef;
  wireName: ByteString;
  /** What an earlier step of the request has found. The work then starts without waiting for EXAMINE. */
  state?: MailboxState;
}

/** Work on one mailbox that changes nothing, and may be repeated. */
export interface Reading<Each, First, Result> {
  /** A command that needs nothing of the mailbox's state, and so is sent together with EXAMINE. */
  first?(connection: ImapConnection): Promise<First>;
  read(mailbox: OpenMailbox, target: Each, first: First | undefined): Promise<Result>;
  /** In place of `read` where the mailbox is read by itself, for work that takes its own connections. */
  readAlone?(target: Each): Promise<Result>;
}

// The connection goes back to the pool between batches, so other work can pass.
const BATCH_SIZE = 32;

// Their server has completed commands out of order. Each further try would cost a connection.
const unpipelined = new WeakSet<Account>();

/** A server with a limit on messages takes many commands for a mailbox, each of which would cost another EXAMINE. */
const canPipeline = (connection: ImapConnection): boolean =>
  !connection.isImap2bis && !Number.isFinite(messageLimit(connection));

/** Whether reading the mailbox by itself may succeed, or will at least find the cause. */
const isWorthRepeating = (error: unknown): boolean =>
  error instanceof GatewayError &&
  !isAccountBusy(error) &&
  !hasCode(error, 'upstream_closed', 'upstream_timeout', 'too_many_requests', 'overloaded', 'incomplete_upload');

async function readInPipeline<Each extends Target, First, Result>(
  pipeline: MailboxPipeline,
  target: Each,
  { first, read }: Reading<Each, First, Result>,
): Promise<Result> {
  const { ref, wireName } = target;
  const { connection, open } = pipeline.viewOf(wireName, ref.uidValidity);
  const answer = await first?.(connection);
  const state = target.state ?? (await open()).state;
  return whilePipelined({ ...state, ref, connection, wireName }, (mailbox) => read(mailbox, target, answer));
}

/**
 * Reads many mailboxes in about as many round trips as one takes. Whatever fails in the pipeline is tried again by
 * itself, with the usual fallbacks, and only then counts as failed.
 */
export async function readEach<Each extends Target, First, Result>(
  context: MailContext,
  targets: Each[],
  reading: Reading<Each, First, Result>,
): Promise<{ results: Map<Each, Result>; failed: MailboxFailure[] }> {
  const results = new Map<Each, Result>();
  const failed: MailboxFailure[] = [];
  const leftOf = (batch: Each[]) => batch.filter((target) => !results.has(target));

  async function readTogether(connection: ImapConnection, batch: Each[]): Promise<void> {
    if (!canPipeline(connection)) return;
    forgetOpened(connection);
    const pipeline = new MailboxPipeline(connection);
    const outcomes = await Promise.allSettled(
      leftOf(batch).map(async (target) => results.set(target, await readInPipeline(pipeline, target, reading))),
    );
    if (pipeline.isOutOfOrder) unpipelined.add(context.account);
    for (const outcome of outcomes)
      if (outcome.status === 'rejected' && !isWorthRepeating(outcome.reason)) throw outcome.reason;
  }
  const readAlone = (target: Each) =>
    reading.readAlone?.(target) ??
    readMailbox(target.ref, async (mailbox) =>
      reading.read(mailbox, target, await reading.first?.(mailbox.connection)),
    );

  for (const batch of inChunks(targets, BATCH_SIZE)) {
    try {
      if (batch.length > 1 && !unpipelined.has(context.account))
        await withRetry(context, (connection) => readTogether(connection, batch));
    } catch (error) {
      // One mailbox may be why the server hung up.
      if (!hasCode(error, 'upstream_closed')) throw error;
    }
    for (const target of leftOf(batch)) {
      try {
        results.set(target, await readAlone(target));
      } catch (error) {
        failed.push(mailboxFailure(target.ref.name, error));
      }
    }
  }
  return { results, failed };
}
