import { after, matching, refused } from './message-limit.js';
import type { Connection, Layer } from './proxy.js';

const BY_NUMBER = /^(?:FETCH|STORE|SEARCH|COPY|MOVE|SORT|THREAD) |^UID SEARCH (?:ALL )?[\d*]/i;

/** RFC 9586. Dovecot gets QRESYNC in its place, and so sends VANISHED, and a UID in every FETCH response. */
export const uidOnly: Layer = async (command, next, connection) => {
  if (/^ENABLE .*UIDONLY/i.test(command)) {
    await connection.ask('ENABLE QRESYNC');
    connection.state.isUidOnly = true;
    return { untagged: ['* ENABLED UIDONLY'], status: 'OK Enabled' };
  }
  const isRefused = connection.state.isUidOnly && BY_NUMBER.test(command);
  return isRefused ? refused('BAD [UIDREQUIRED] Message numbers are not allowed') : next(command);
};

function asUidFetch(response: string): string | undefined {
  if (/^\* OK \[(?:HIGHESTMODSEQ|UNSEEN) /.test(response)) return undefined;
  const [, items] = /^\* \d+ FETCH \((.*)\)$/s.exec(response) ?? [];
  if (items === undefined) return response;
  const [item, uid] = /\bUID (\d+) ?/.exec(items) ?? [''];
  const rest = items
    .replace(item, '')
    .replace(/ ?\bMODSEQ \(\d+\)/, '')
    .replace(/^ |(?<=\)) $/g, '');
  // A silent STORE leaves only the mod-sequence.
  return rest === '' && items.includes('MODSEQ') ? undefined : `* ${uid} UIDFETCH (${rest})`;
}

/** Without UIDONLY, SELECT shows only the newest `size` messages. */
export const newestOnly =
  (size: number): Layer =>
  async (command, next, connection) => {
    const { state } = connection;
    if (state.isUidOnly) return next(command);
    if (/^(?:SELECT|EXAMINE) /i.test(command)) {
      const reply = await next(command);
      const total = Number(/^\* (\d+) EXISTS/m.exec(reply.untagged.join('\n'))?.[1] ?? 0);
      state.hidden = Math.max(0, total - size);
      if (state.hidden) [state.firstUid] = await matching(connection, `${state.hidden + 1}`, reply.untagged);
      return reply;
    }
    if (!state.hidden) return next(command);
    const shifted = (set: string) => set.replace(/\d+/g, (number) => `${Number(number) + state.hidden}`);
    const [, start, set, rest] = /^((?:UID )?(?:FETCH|STORE|COPY|MOVE|EXPUNGE) )([\d:,*]+)(.*)$/is.exec(command) ?? [];
    if (start?.startsWith('UID')) {
      const others: string[] = [];
      const [first] = await matching(connection, `UID ${set} UID ${state.firstUid}:*`, others);
      if (!first) return { untagged: others, status: 'OK No messages' };
      const visible = set.split(',').filter((range) => range.split(':').some((end) => !(Number(end) < first)));
      const clipped = visible.join(',').replace(/\d+/g, (uid) => `${Math.max(first, Number(uid))}`);
      return after(others, await next(start + clipped + rest));
    }
    if (start) return next(start + shifted(set) + rest);
    if (!/^(?:UID )?SEARCH /i.test(command)) return next(command);
    const { untagged, status } = await next(command);
    const [lowest, shift] = /^UID/i.test(command) ? [state.firstUid, 0] : [state.hidden + 1, state.hidden];
    const shown = (line: string) => line.replace(/ (\d+)/g, (_, id) => (id < lowest ? '' : ` ${id - shift}`));
    return { untagged: untagged.map((line) => (line.startsWith('* SEARCH') ? shown(line) : line)), status };
  };

/** An untagged response as `uidOnly` or `newestOnly` shows it. */
export function renumbered(response: string, { state }: Connection): string | undefined {
  if (state.isUidOnly) return asUidFetch(response);
  const [, number, rest] = (state.hidden && /^\* (\d+)( (?:EXISTS|EXPUNGE|FETCH).*)$/s.exec(response)) || [];
  if (!number) return response;
  if (number > state.hidden) return `* ${number - state.hidden}${rest}`;
  if (rest === ' EXPUNGE') state.hidden--;
  return undefined;
}
