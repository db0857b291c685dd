import { inChunks } from '../../common/lists.js';
import { sha256 } from '../../common/sha256.js';
import { DAY } from '../../common/units.js';
import { canArrange, searchUids, sortUids } from '../../imap/commands/search.js';
import type { ImapConnection } from '../../imap/connection.js';
import { type Argument, syntax } from '../../imap/wire/encoder.js';
import { fetchRows, RECEIVED_AT } from '../index/fetch-rows.js';
import { positionIn } from '../index/uids.js';
import type { OpenMailbox } from '../open-mailbox.js';
import { beforeKeys, sinceKeys } from '../search/filter.js';
import type { Ranking, Source } from './ranking.js';

// UIDs are in the order of storing, which after a move or an import is not that of receiving. So a mailbox's most recent
// messages are found by searching for days, and only the times of messages from those days are fetched.

/** Fetching this many times costs less than another round trip. */
const FEW = 500;
const FETCH_BATCH_SIZE = 5000;
// How far back to look, one step after another, until there is a page of messages.
const SPANS = [4, 32, 256, 2048].map((days) => days * DAY).concat(Number.POSITIVE_INFINITY);

export function sourceOf({ connection: _, ref, wireName, ...state }: OpenMailbox): Source {
  return { ref, wireName, state };
}

function dayKeys(earliest: number, latest: number): Argument[] {
  // Servers differ in which days of the future they take.
  const now = Date.now();
  return [syntax('ALL'), ...sinceKeys(Math.min(now, earliest)), ...(latest > now ? [] : beforeKeys(latest))];
}

/** At least the messages that can still get into the ranking, ascending. */
export const searchDays = (connection: ImapConnection, { earliest, latest }: Ranking): Promise<number[]> =>
  searchUids(connection, { keys: dayKeys(earliest, latest) });

/** The last `lastCount` of `uids`, and some from all over the rest. */
function sampleOf(uids: number[], lastCount: number): number[] {
  const step = Math.ceil(uids.length / FEW);
  return uids.filter((_, index) => index % step === 0 || index >= uids.length - lastCount);
}

/** Adds to a ranking those of one mailbox's messages that belong there. */
export class MailboxRanker {
  readonly #source: Source;
  readonly #nameHash: number;

  constructor(
    private readonly mailbox: OpenMailbox,
    private readonly ranking: Ranking,
  ) {
    this.#source = sourceOf(mailbox);
    this.#nameHash = sha256(mailbox.ref.name).readUIntBE(0, 6);
  }

  /** Ranks the whole mailbox without listing it. */
  async rankAll(): Promise<void> {
    const { mailbox, ranking } = this;
    if (mailbox.total === 0) return;
    const start = Math.min(Date.now(), ranking.latest);
    let done: number[] = [];
    for (const span of mailbox.total > FEW ? SPANS : SPANS.slice(-1)) {
      const earliest = Math.max(ranking.earliest, start - span);
      const uids = await searchUids(mailbox.connection, { keys: dayKeys(earliest, ranking.latest) });
      await this.rank(uids.filter((uid) => !positionIn(done, uid)));
      if (ranking.earliest >= earliest) return;
      done = uids;
    }
  }

  /** `uids` ascend. Each sample raises the ranking's earliest time, which rules out more of the rest. */
  async rank(uids: number[]): Promise<void> {
    const { mailbox, ranking } = this;
    let [left, searchedFrom] = [uids, Number.NaN];
    while (left.length > FEW + ranking.size) {
      const sampled = await this.#fetch(sampleOf(left, ranking.size));
      left = left.filter((uid) => !sampled.has(uid));
      if (ranking.earliest - searchedFrom < DAY || ranking.earliest === searchedFrom) break;
      searchedFrom = ranking.earliest;
      const inDays = await searchDays(mailbox.connection, ranking);
      left = left.filter((uid) => positionIn(inDays, uid));
    }
    if (left.length > FEW + ranking.size && canArrange(mailbox.connection, 'SORT')) left = await this.#bySort(left);
    for (const batch of inChunks(left, FETCH_BATCH_SIZE)) await this.#fetch(batch);
  }

  /** For many messages of the same days, which SEARCH cannot tell apart. Returns those that may still belong. */
  async #bySort(uids: number[]): Promise<number[]> {
    const { mailbox, ranking } = this;
    const all = await sortUids(mailbox.connection, 'ARRIVAL', { keys: dayKeys(ranking.earliest, ranking.latest) });
    const sorted = all.filter((uid) => positionIn(uids, uid));
    const times = await this.#fetch(sampleOf(sorted, ranking.size));
    const tooEarly = sorted.findLastIndex((uid) => (times.get(uid) ?? Number.NaN) < ranking.earliest);
    const tooLate = sorted.findIndex((uid) => (times.get(uid) ?? Number.NaN) > ranking.latest);
    return sorted.slice(tooEarly + 1, tooLate < 0 ? undefined : tooLate).filter((uid) => !times.has(uid));
  }

  /** Returns the time of each message that still exists. A time that cannot be read counts as 1970. */
  async #fetch(uids: number[]): Promise<Map<number, number>> {
    const { connection, ref } = this.mailbox;
    const { rows } = await fetchRows(connection, uids, RECEIVED_AT);
    const times = new Map(rows.map(([uid, time]) => [uid, time || 0]));
    for (const [uid, time] of times)
      this.ranking.add({ rank: [time, ref.uidValidity, uid, this.#nameHash], source: this.#source, uid });
    return times;
  }
}
