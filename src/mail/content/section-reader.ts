import { settleAll } from '../../common/promises.js';
import { fetchIfPossible } from '../../imap/commands/binary.js';
import { maxCommandLength } from '../../imap/commands/message-limit.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import type { SharedFetch } from '../../imap/commands/shared-fetch.js';
import type { ImapConnection } from '../../imap/connection.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import type { ByteString, Value } from '../../imap/wire/scanner.js';
import { UidSet } from '../../imap/wire/uid-set.js';

/** A range of one section of a message, as it is stored. */
export interface SectionRange {
  /** Such as `2` or `2.MIME`. */
  section: string;
  start: number;
  /** Infinite for the whole section. */
  length: number;
  /** The size of the whole section, where the structure gives it. */
  size?: number;
  /** Fetched with BINARY, which can carry NUL. */
  isBinary?: boolean;
}

type Items = ReadonlyMap<string, Value>;

const LENGTH_WITHOUT_ITEMS = 30;

export const itemOf = ({ section, start, length, isBinary }: SectionRange): string =>
  `${isBinary ? 'BINARY' : 'BODY'}.PEEK[${section}]${Number.isFinite(length) ? `<${start}.${length}>` : ''}`;

const covers = (outer: SectionRange, inner: SectionRange): boolean =>
  outer.section === inner.section &&
  Boolean(outer.isBinary) === Boolean(inner.isBinary) &&
  outer.start <= inner.start &&
  outer.start + outer.length >= inner.start + inner.length;

/** Splits ranges among commands, so that neither a command nor its response is too long. */
function inCommands(connection: ImapConnection, ranges: SectionRange[]): SectionRange[][] {
  const commands: SectionRange[][] = [];
  let left = { length: 0, bytes: 0 };
  for (const range of ranges) {
    const [length, bytes] = [itemOf(range).length + 1, Math.min(range.length, range.size ?? range.length)];
    if (length > left.length || bytes > left.bytes) {
      commands.push([]);
      // Half, since the sizes may be estimates.
      left = {
        length: maxCommandLength(connection) - LENGTH_WITHOUT_ITEMS,
        bytes: connection.limits.maxResponseLine / 2,
      };
    }
    commands.at(-1)?.push(range);
    left = { length: left.length - length, bytes: left.bytes - bytes };
  }
  return commands;
}

/**
 * Fetches ranges of one message into memory, and keeps them. Steps that each ask for their own ranges therefore take
 * one round trip together, if those ranges were fetched ahead.
 */
export class SectionReader {
  /** The server gave nothing for a section that has more than a line end. It may have expunged the message. */
  isMissing = false;
  readonly #held: { range: SectionRange; bytes: ByteString | null }[] = [];

  constructor(
    readonly connection: ImapConnection,
    readonly uid: number,
    private readonly sharedFetch?: SharedFetch,
  ) {}

  /** Null if the range has not been fetched, or the server did not give it. */
  bytesOf(wanted: SectionRange): ByteString | null {
    const held = this.#holding(wanted);
    const start = wanted.start - (held?.range.start ?? 0);
    return held?.bytes?.slice(start, start + wanted.length) ?? null;
  }

  /** Adds a range from a response. */
  keep(range: SectionRange, items: Items): void {
    this.#held.push({ range, bytes: sectionOf(items, range.section, range.start) });
  }

  /** Fetches what is not held yet, in one round trip. The server may refuse the `optional` ranges, or disconnect. */
  async fetch(required: SectionRange[], optional: SectionRange[] = []): Promise<void> {
    const { connection, uid } = this;
    const needed = this.#notHeld(required);
    // Pipelined commands see each other's responses, and not every server says from which offset those are.
    const others = this.#notHeld(optional).filter(({ section }) => !needed.some((each) => each.section === section));
    const commands = [
      ...inCommands(connection, needed).map((ranges) => () => this.#fetchRequired(ranges)),
      ...inCommands(connection, others).map((ranges) => async () => {
        const items = await fetchIfPossible(connection, uid, ranges.map(itemOf));
        for (const range of ranges) this.keep(range, items);
      }),
    ];
    // IMAP2bis needs several commands to leave a message unseen, and those must not interleave.
    if (connection.isImap2bis) for (const run of commands) await run();
    else {
      const running = commands.map((run) => run());
      // The connection goes back to the pool only when all of its commands have ended.
      await settleAll(running);
    }
  }

  #holding(wanted: SectionRange) {
    return this.#held.find(({ range }) => covers(range, wanted));
  }

  /** Also leaves out a range that another one includes. */
  #notHeld(ranges: SectionRange[]): SectionRange[] {
    let left: SectionRange[] = [];
    for (const range of ranges) {
      if (this.#holding(range) || left.some((other) => covers(other, range))) continue;
      left = [...left.filter((other) => !covers(range, other)), range];
    }
    return left;
  }

  async #fetchRequired(ranges: SectionRange[]): Promise<void> {
    const [{ connection, uid }, wanted] = [this, ranges.map(itemOf).join(' ')];
    const items = this.sharedFetch
      ? await this.sharedFetch(uid, wanted)
      : (await fetchByUid(connection, UidSet.of([uid]), `(UID ${wanted})`))[0]?.[1];
    for (const range of ranges) {
      this.keep(range, items ?? new Map());
      this.isMissing ||= !this.bytesOf(range) && (range.size ?? 0) > '\r\n'.length;
    }
  }
}
