import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { UidSet } from '../../../src/imap/wire/uid-set.js';
import { literal, message, numbered } from '../../support/mail.js';
import { restOn, restOnScript, SERVERS } from '../../support/servers.js';
import { SEEDED } from '../../support/wire.js';

type Account = Awaited<ReturnType<typeof restOn>>;

const changesOn = (rest: Account['rest'], since?: string) =>
  rest('GET', `/mail/INBOX/changes${since ? `?since=${since}` : ''}`);
const withoutModseq = ({ uid, flags }: any) => ({ uid, flags: flags.toSorted() });

const edit = fc.oneof(
  fc.constant([`APPEND INBOX (\\Draft) ${literal(message('More'))}`]),
  fc
    .tuple(
      fc.integer({ min: 1, max: 20 }),
      fc.constantFrom('+', '-', ''),
      fc.constantFrom('\\Seen', '\\Flagged', '$Work'),
    )
    .map(([uid, sign, flag]) => [`UID STORE ${uid}:${uid + 1} ${sign}FLAGS (${flag})`]),
  fc.integer({ min: 1, max: 20 }).map((uid) => [`UID STORE ${uid} +FLAGS (\\Deleted)`, 'EXPUNGE']),
);

describe.each([...SERVERS, 'an older Dovecot'] as const)('changes on %s', (name) => {
  it('tells just what was added, changed and removed', async () => {
    const { rest, meanwhile } = await restOn(name, numbered(6));
    await meanwhile('SELECT INBOX', 'UID STORE 1 +FLAGS (\\Deleted)', 'EXPUNGE');
    const first = (await changesOn(rest)).json;
    expect(first).toEqual({ state: expect.any(String), added: [], changed: [], removed: '' });
    expect((await changesOn(rest, first.state)).json).toEqual(first);

    await meanwhile(
      'UID STORE 2 +FLAGS (\\Seen $Work)',
      'UID STORE 4:5 +FLAGS (\\Deleted)',
      'EXPUNGE',
      `APPEND INBOX ${literal(message('New'))}`,
    );
    const { state, added, changed, removed } = (
      await rest('GET', `/mail/INBOX/changes?since=${first.state}&fields=preview`)
    ).json;
    expect([added, changed.map(withoutModseq), removed]).toEqual([
      [expect.objectContaining({ uid: 7, subject: 'New', preview: 'Hello.' })],
      [{ uid: 2, flags: ['$Work', '\\Seen'] }],
      '4:5',
    ]);
    expect((await changesOn(rest, state)).json).toEqual({ state, added: [], changed: [], removed: '' });
  });

  it('keeps a client equal to the server through random edits, some made while it asks', async () => {
    const { rest, meanwhile } = await restOn(name, numbered(12));
    await meanwhile('SELECT INBOX');
    const held = new Map<number, string[]>();
    let state = '0';
    async function sync() {
      const { json } = await changesOn(rest, state);
      for (const { uid } of json.added) expect(held.has(uid)).toBe(false);
      for (const { uid, flags } of [...json.added, ...json.changed].map(withoutModseq)) held.set(uid, flags);
      for (const uid of held.keys()) if (json.removed && UidSet.parse(json.removed).has(uid)) held.delete(uid);
      state = json.state;
    }
    for (const edits of fc.sample(fc.array(edit, { maxLength: 5 }), { ...SEEDED, numRuns: 15 })) {
      await Promise.all([meanwhile(...edits.flat()), sync()]);
      await sync();
      const { messages } = (await rest('GET', '/mail/INBOX/allmsgs')).json;
      expect([...held].map(([uid, flags]) => ({ uid, flags }))).toEqual(messages.map(withoutModseq));
    }
  });

  it('is 410 for the state of another mailbox, or of one that was rebuilt', async () => {
    const { rest, meanwhile } = await restOn(name);
    await meanwhile('CREATE Box', `APPEND Box ${literal(message('Old'))}`);
    const { state } = (await rest('GET', '/mail/Box/changes')).json;
    await meanwhile('DELETE Box', 'CREATE Box');
    for (const path of ['INBOX', 'Box']) {
      expect((await rest('GET', `/mail/${path}/changes?since=${state}`)).json).toMatchObject({
        status: 410,
        code: 'state_expired',
      });
    }
  });
});

it.each(['', 'x', '1.AAAA', '2026-02-01'])('is 400 for since=%j', async (since) => {
  const { rest } = await restOn('Dovecot');
  expect((await rest('GET', `/mail/INBOX/changes?since=${since}`)).json).toMatchObject({
    status: 400,
    detail: expect.stringMatching(/^since/),
  });
});

it.each(['Dovecot', 'Cyrus', 'an older Dovecot'] as const)(
  'moves as few bytes from a large mailbox as from a small one, on %s',
  async (name) => {
    const bytes: number[] = [];
    for (const doublings of [0, 7]) {
      const { rest, meanwhile, bytesFor } = await restOn(name, numbered(10));
      await meanwhile('SELECT INBOX', ...Array(doublings).fill('COPY 1:* INBOX'));
      const { state } = (await changesOn(rest)).json;
      await meanwhile('UID STORE 3 +FLAGS (\\Seen)');
      bytes.push(await bytesFor(async () => expect((await changesOn(rest, state)).json.changed).toHaveLength(1)));
    }
    expect(bytes[1]).toBeLessThan(bytes[0] + 150);
  },
);

describe('in a mailbox that keeps no mod-sequences', () => {
  /** Its UIDs have gaps, and with `flagsAreScattered` its flags follow no pattern either. */
  async function noModseq(flagsAreScattered: boolean) {
    const numbers = fc.sample(fc.noBias(fc.integer({ min: 1, max: 99 })), { ...SEEDED, numRuns: 8000 });
    let uid = 0;
    const messages = numbers.map((step) => {
      uid += step;
      return { uid, flags: flagsAreScattered && step % 2 ? '\\Seen' : '' };
    });
    const opened = () => [
      `* ${messages.length} EXISTS`,
      '* OK [UIDVALIDITY 1] ok',
      `* OK [UIDNEXT ${uid + 1}] ok`,
      '* OK [NOMODSEQ] ok',
      'TAG OK done',
    ];
    const listed = () => [
      ...messages.map((each, index) => `* ${index + 1} FETCH (UID ${each.uid} FLAGS (${each.flags}))`),
      'TAG OK done',
    ];
    const { rest, heard } = await restOnScript(
      [
        [/EXAMINE|SELECT/, opened],
        [/UID FETCH/, listed],
      ],
      'IMAP4rev1 CONDSTORE QRESYNC UIDPLUS',
    );
    const { state } = (await changesOn(rest)).json;
    expect(state.length).toBeLessThanOrEqual(4000);
    return { rest, heard, messages, state };
  }

  it('still tells the truth when the state has no room for the UIDs', async () => {
    const { rest, messages, state, heard } = await noModseq(false);
    const [gone] = messages.splice(7, 1);
    messages[9].flags = '\\Flagged';
    const { changed, removed } = (await changesOn(rest, state)).json;
    expect(changed).toEqual([{ uid: messages[9].uid, flags: ['\\Flagged'], modseq: null }]);
    const set = UidSet.parse(removed);
    expect([
      set.has(gone.uid),
      messages.some(({ uid }) => set.has(uid)),
      heard.join().includes('CHANGEDSINCE'),
    ]).toEqual([true, false, false]);
  });

  it('tells a change from the index when the token has no room for the flags', async () => {
    const { rest, messages, state } = await noModseq(true);
    expect((await changesOn(rest, state)).json).toMatchObject({ changed: [], removed: '' });
    messages[9].flags = '\\Flagged';
    expect((await changesOn(rest, state)).json.changed).toMatchObject([{ flags: ['\\Flagged'] }]);
  });

  it('makes no conditional change', async () => {
    const { rest, heard } = await noModseq(false);
    const { status } = await rest('POST', '/mail/INBOX/storeflags?uids=1:*&unchangedSince=5', {
      body: { add: ['seen'] },
    });
    expect([status, heard.join().includes('UID STORE')]).toEqual([501, false]);
  });
});
