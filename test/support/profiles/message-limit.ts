import { UidSet } from '../../../src/imap/wire/uid-set.js';
import type { Connection, Layer, Reply } from './proxy.js';

const ON_SET = /^(UID (FETCH|STORE|COPY|MOVE|EXPUNGE) )([\d:,*]+)(.*)$/is;
const SEARCH = /^(UID (SEARCH|SORT|THREAD) (?:RETURN \([^)]*\) )?(?:CHARSET \S+ )?)(?:UID ([\d:,*]+) ?)?(.*)$/is;
const PARTIAL = / \(PARTIAL (-?\d+):(-?\d+)\)$/i;

export const refused = (status: string): Reply => ({ untagged: [], status });

/** Asks Dovecot which UIDs match. What else it says meanwhile is added to `others`, for the client. */
export async function matching(connection: Connection, keys: string, others: string[]): Promise<number[]> {
  const { untagged } = await connection.ask(`UID SEARCH ${keys}`);
  others.push(...untagged.filter((line) => !line.startsWith('* SEARCH')));
  return (untagged.find((line) => line.startsWith('* SEARCH'))?.match(/\d+/g) ?? []).map(Number);
}

export const after = (others: string[], { untagged, status }: Reply): Reply => ({
  untagged: [...others, ...untagged],
  status,
});

/** The PARTIAL modifier of UID FETCH (RFC 9394), which Dovecot lacks. */
export const partialFetch =
  (limit: number): Layer =>
  async (command, next, connection) => {
    const [[, start, , set, rest] = [], [modifier, from, to] = []] = [ON_SET, PARTIAL].map(
      (p) => p.exec(command) ?? [],
    );
    if (!set || !modifier) return next(command);
    const [first, last] = [from, to].map((end) => Math.abs(Number(end))).sort((a, b) => a - b);
    if (last - first >= limit) return refused(`NO [MESSAGELIMIT ${limit}] The range is too large`);
    const others: string[] = [];
    const all = await matching(connection, `UID ${set}`, others);
    const part = (from.startsWith('-') ? all.reverse() : all).slice(first - 1, last);
    if (part.length === 0) return { untagged: others, status: 'OK Fetch completed' };
    return after(others, await next(`${start}${UidSet.of(part)}${rest.replace(PARTIAL, '')}`));
  };

/** RFC 9738: a command works on the newest `limit` messages, or is refused where it must be atomic. */
export const messageLimit =
  (limit: number): Layer =>
  async (command, next, connection) => {
    const [, start, name, set = '1:*', rest] = ON_SET.exec(command) ?? SEARCH.exec(command) ?? [];
    if (!start || (set !== '*' && UidSet.parse(set).size <= limit)) return next(command);
    const [others, verb] = [[] as string[], name.toUpperCase()];
    const all = await matching(connection, `UID ${set}${verb === 'EXPUNGE' ? ' DELETED' : ''}`, others);
    if (all.length <= limit) return after(others, await next(command));
    const newest = all.slice(-limit);
    const code = `[MESSAGELIMIT ${limit} ${newest[0]}]`;
    if (['COPY', 'SORT', 'THREAD'].includes(verb)) return after(others, refused(`NO ${code} Too many messages`));
    const part = verb === 'SEARCH' ? `UID ${UidSet.of(newest)} ${rest}`.trimEnd() : `${UidSet.of(newest)}${rest}`;
    const { untagged, status } = after(others, await next(start + part));
    if (!status.startsWith('OK')) return { untagged, status };
    if (!status.startsWith('OK [')) return { untagged, status: `OK ${code} Partial results` };
    return { untagged: [...untagged, `* NO ${code} Partial results`], status };
  };
