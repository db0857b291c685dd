import { expect, it } from 'vitest';
import { restOnScript } from '../support/servers.js';

const OK = 'TAG OK done';
const EXPUNGES = Array(4).fill('* 4 EXPUNGE');

it.each([
  ['NO [MODIFIED], as in example 11 of RFC 4551', ['TAG NO [MODIFIED 2] Some are gone'], [1, 3], [2]],
  ['OK [EXPUNGEISSUED]', ['TAG OK [EXPUNGEISSUED] Some are gone'], [1, 2, 3], []],
  ['EXPUNGE during the STORE', [...EXPUNGES, 'TAG OK [MODIFIED 2,5] done'], [1, 3], [2]],
])('lists expunged messages neither as updated nor as conflicts after %s', async (_, answer, updated, conflicts) => {
  let isReported = false;
  function report(lines: string[]): string[] {
    isReported ||= lines.includes(EXPUNGES[0]);
    return lines;
  }
  const { rest } = await restOnScript(
    [
      [/ ENABLE /, ['* ENABLED CONDSTORE', OK]],
      [/ SELECT /, ['* 7 EXISTS', '* OK [UIDVALIDITY 100] ok', '* OK [HIGHESTMODSEQ 9] ok', OK]],
      [/ SEARCH /, () => [isReported ? '* SEARCH 1 2 3' : '* SEARCH 1 2 3 4 5 6 7', OK]],
      [/ STORE /, () => report(answer)],
      [/ NOOP/, () => report(isReported ? [OK] : [...EXPUNGES, OK])],
    ],
    'IMAP4rev1 ENABLE CONDSTORE',
  );
  const { json } = await rest('POST', '/mail/INBOX/storeflags?uids=1:7&unchangedSince=5', { body: { add: ['seen'] } });
  expect(json).toEqual({ updated, conflicts });
});
