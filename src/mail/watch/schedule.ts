import { KiB } from '../../common/units.js';
import type { WatchedMailbox } from './watched-mailbox.js';

// All times here are counted in polls, so they scale with --poll-interval. docs/events.md states these figures.

/** The longest time between two counts of a mailbox, and between two readings of the list. */
export const MAX_GAP = 8;
const FIRST_COUNTS_PER_POLL = 5;
const ROTATION_BYTES_PER_POLL = 12 * KiB;
const ROTATION_MAILBOXES_PER_POLL = 2;
const BYTES_TO_OPEN = 600;
const BYTES_PER_FLAGS = 45;
const BYTES_PER_UID = 7;

interface Turns {
  gap: number;
  countAt: number;
  rotatedAt: number;
}

/** About how many bytes a turn in the rotation costs. Zero if it would find out nothing. */
function rotationCost({ counts, latest }: WatchedMailbox, hasQresync: boolean): number {
  if (!counts?.total || !latest) return 0;
  if (!latest.modseq) return BYTES_TO_OPEN + counts.total * BYTES_PER_FLAGS;
  // Without QRESYNC, only the list of UIDs tells which message was expunged.
  return hasQresync || latest.uids ? 0 : BYTES_TO_OPEN + counts.total * BYTES_PER_UID;
}

/** Decides which mailboxes to count at each poll, and whose flags to fetch although nothing shows a change. */
export class Schedule {
  readonly #turns = new WeakMap<WatchedMailbox, Turns>();
  #poll = 0;
  #listAt = MAX_GAP;
  #sweepAt = 0;
  #savedBytes = 0;

  constructor(private readonly mailboxes: ReadonlyMap<string, WatchedMailbox>) {}

  get isListDue(): boolean {
    return this.#listAt <= this.#poll;
  }

  nextPoll(): void {
    this.#poll++;
  }

  isDue(mailbox: WatchedMailbox): boolean {
    return (this.#turns.get(mailbox)?.countAt ?? 0) <= this.#poll;
  }

  noteListed(): void {
    this.#listAt = this.#poll + MAX_GAP;
  }

  /** Each count that finds no change puts the next one a poll further off. */
  noteCounted(mailbox: WatchedMailbox, isChanged: boolean, index: number): void {
    const turns = this.#turns.get(mailbox);
    if (turns) {
      turns.gap = isChanged ? 1 : Math.min(MAX_GAP, turns.gap + 1);
      turns.countAt = this.#poll + turns.gap;
      return;
    }
    // Many mailboxes start out as quiet ones, spread over several polls.
    const gap = Math.min(MAX_GAP, Math.ceil(this.mailboxes.size / FIRST_COUNTS_PER_POLL));
    this.#turns.set(mailbox, { gap, countAt: this.#poll + 1 + (index % gap), rotatedAt: -MAX_GAP });
  }

  /** A change seldom comes alone: a move touches two mailboxes. So it may have all counted, once in `MAX_GAP` polls. */
  takeSweep(): boolean {
    if (this.#poll < this.#sweepAt) return false;
    this.#sweepAt = this.#poll + MAX_GAP;
    return true;
  }

  /** Call when a mailbox's flags are fetched for another reason. */
  noteFlagsRead(mailbox: WatchedMailbox): void {
    const turns = this.#turns.get(mailbox);
    if (turns) turns.rotatedAt = this.#poll;
  }

  /** Call once in each poll. Bytes are saved up before they are spent, so the average holds from the first poll on. */
  takeRotation(hasQresync: boolean): WatchedMailbox[] {
    const waiting = [...this.mailboxes.values()]
      .map((mailbox) => ({
        mailbox,
        cost: rotationCost(mailbox, hasQresync),
        last: this.#turns.get(mailbox)?.rotatedAt ?? this.#poll,
      }))
      .filter(({ cost, last }) => cost > 0 && last + MAX_GAP <= this.#poll)
      .sort((a, b) => a.last - b.last || a.cost - b.cost)
      .slice(0, ROTATION_MAILBOXES_PER_POLL);
    const needed = waiting.reduce((sum, { cost }) => sum + cost, 0);
    this.#savedBytes = Math.min(needed, this.#savedBytes + ROTATION_BYTES_PER_POLL);
    const taken: WatchedMailbox[] = [];
    for (const { mailbox, cost } of waiting) {
      if (cost > this.#savedBytes) break;
      this.#savedBytes -= cost;
      this.noteFlagsRead(mailbox);
      taken.push(mailbox);
    }
    return taken;
  }
}
