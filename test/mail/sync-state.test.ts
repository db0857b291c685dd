import { expect, it } from 'vitest';
import { UidSet } from '../../src/imap/wire/uid-set.js';
import { parseState } from '../../src/mail/sync/state.js';

const ref: any = { context: { account: { id: '["imap.example.com:993","demo"]' } }, name: 'INBOX' };

it.each([
  '1.zHcyxCsIwFEbhd_nnKySxmuZuLo4OVnRIgwSSltBokEZQxHcXOx4-OB-UAYzj9dJO3eq00_sWhGcKZ59TSPUN1ksf4quCpSDUUn0GN4RbCXN8gGGE0NIYtWl0I4xZgxDSGOcKRgBhyH6cwdai77sY7yCrSDvnlvVfJCnaknDfHw',
  '1.jeyJvZiI6IlJfVzhrUy1UQTdGOCIsInVpZFZhbGlkaXR5Ijo3LCJ1aWROZXh0IjoxMCwidG90YWwiOjQsIm1vZHNlcSI6IjkwMDcxOTkyNTQ3NDA5OTMiLCJkaWdlc3QiOiJkIiwiZmxhZ3MiOltbIlxcU2VlbiIsWzIsN11dXSwidWlkcyI6WzEsMiw2LDBdfQ',
])('opens a state of version 1, as it was given out (form %#)', (token) => {
  expect(parseState(ref, token)).toEqual({
    uidValidity: 7,
    uidNext: 10,
    total: 4,
    modseq: '9007199254740993',
    uids: UidSet.parse('1:3,9'),
    flags: new Map([['\\Seen', UidSet.parse('2:9')]]),
    digest: 'd',
  });
});

it('has a client begin again with a state of a later version', () => {
  expect(() => parseState(ref, '2.AAAA')).toThrow(/newer release.*since=0/);
});
