import type { Layer } from './proxy.js';

export const throttleFor = (milliseconds: number) =>
  `BAD Request is throttled. Suggested Backoff Time: ${milliseconds} milliseconds`;

export const THROTTLES = [
  throttleFor(1),
  'NO Server Unavailable. 15',
  'NO [ALERT] Account exceeded command or bandwidth limits. (Failure)',
  'NO [LIMIT] EXAMINE Rate limit hit.',
  'NO [OVERQUOTA] Account exceeded command or bandwidth limits.',
  '* BYE [OVERQUOTA] Account exceeded command or bandwidth limits.',
];

/** Ends the commands that match with this status, or with this BYE and a cut. An empty status only cuts. */
export const refusing =
  (pattern: RegExp, status: string, times = Number.POSITIVE_INFINITY): Layer =>
  (command, next, connection) => {
    if (!pattern.test(command) || times-- <= 0) return next(command);
    if (/^(?:NO|BAD) /.test(status)) return { untagged: [], status };
    if (status) connection.say(status);
    return void connection.cut();
  };
