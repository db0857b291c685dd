import { UidSet } from '../../../src/imap/wire/uid-set.js';
import { advertising } from './advertised.js';
import { objectIds } from './message-ids.js';
import { messageLimit, partialFetch, refused } from './message-limit.js';
import type { Layer } from './proxy.js';
import { newestOnly, renumbered, uidOnly } from './uid-only.js';

const CAPABILITIES =
  'ID MOVE UIDPLUS IDLE ENABLE NAMESPACE UNSELECT CHILDREN LIST-EXTENDED LIST-STATUS SPECIAL-USE OBJECTID';
const MAX_LINE = 1000;

const shortLines: Layer = (command, next) =>
  command.split('\r\n', 1)[0].length > MAX_LINE ? refused('BAD Command line too long') : next(command);

/** SEARCH SINCE looks at every message, gives the first `limit` matches, and says a plain OK. */
const silentSince =
  (limit: number): Layer =>
  async (command, next, connection) => {
    if (!/^UID SEARCH (?!RETURN)[^"{]*\bSINCE /i.test(command) || connection.state.hidden) return next(command);
    const { untagged, status } = await connection.ask(command);
    const cut = (line: string) => (line.startsWith('* SEARCH') ? line.split(' ', 2 + limit).join(' ') : line);
    return { untagged: untagged.map(cut), status };
  };

/** The right copies, in the wrong order. */
const reversedCopyUid: Layer = async (command, next) => {
  const { untagged, status } = await next(command);
  const reversed = (line: string) =>
    line.replace(/(?<=^(?:\* )?OK \[COPYUID \d+ \S+ )[\d:,]+/, (set) => UidSet.parse(set).toArray().reverse().join());
  return /^UID (?:COPY|MOVE) /i.test(command)
    ? { untagged: untagged.map(reversed), status: reversed(status) }
    : { untagged, status };
};

export interface YahooOptions {
  /** The advertised MESSAGELIMIT. */
  limit?: number;
  /** The limit that commands meet, if it is lower than the advertised one. */
  enforced?: number;
  /** How many messages are visible without UIDONLY. */
  window?: number;
  /** In place of `UIDONLY PARTIAL`. */
  extensions?: string;
}

export function yahoo(options: YahooOptions = {}) {
  const { limit = 1000, enforced = limit, window = 10_000, extensions = 'UIDONLY PARTIAL' } = options;
  return advertising(`${CAPABILITIES} ${extensions} MESSAGELIMIT=${limit}`.replace('  ', ' '), {
    layers: [
      shortLines,
      objectIds(),
      uidOnly,
      newestOnly(window),
      partialFetch(enforced),
      reversedCopyUid,
      silentSince(limit),
      messageLimit(enforced),
    ],
    onUntagged: renumbered,
  });
}
