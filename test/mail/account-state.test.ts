import { expect, it } from 'vitest';
import { UidSet } from '../../src/imap/wire/uid-set.js';
import { NO_BACKLOG, widened } from '../../src/mail/sync/backlog.js';
import { readToken, restoreState, saveState } from '../../src/mail/whole-account/account-state.js';
import { planChanges } from '../../src/mail/whole-account/changes-plan.js';
import { fromRow, parseToken } from '../../src/mail/whole-account/state-token.js';

const SAMPLE =
  '1.aNc2xCsIwGEXhd7nzHdpqsf6jm4sOLkLIUE2i1TSBpKVDybuLgtuBbzgrooOgv92NdY8niDEmC5nSbIkUlwxRCsfT4XwFd6wr7tkQY92AK5YhmLhAWsL5GNOv5pBtmCCqZa2JPPXeQlTHShdNhctX2XHLDSvC_OfD6-3BtWhdPg';

const position = (number: number) => ({
  state: { uidValidity: 1_700_000_000 + number * 7919, uidNext: number + 2, total: 1, digest: 'abcdefghijkl' },
  backlog: NO_BACKLOG,
  total: 1,
  unseen: 0,
});
const names = Array.from({ length: 5000 }, (_, number) => `Client ${`${number}`.padStart(4, '0')}`);
const many = (shift = 0) => new Map(names.map((name, number) => [name, position(number + shift)]));

function accountWithIndex() {
  const entries = new Map<string, string>();
  const index = {
    read: async (_: unknown, kind: string) => JSON.parse(entries.get(kind) ?? 'null') ?? undefined,
    write: async (_: unknown, kind: string, entry: object) => void entries.set(kind, JSON.stringify(entry)),
    exclusively: (_: unknown, __: string, update: any) => update(),
  };
  const context: any = { account: { id: 'ann' }, services: { index } };
  const restore = (text: string, guess: string[] = []) => restoreState(context, readToken(context, text), [guess]);
  return { entries, index, context, restore };
}

it('reads a state of version 1', () => {
  const { rows, ...rest } = parseToken(SAMPLE) as any;
  const [inbox, sent] = rows.map(fromRow);
  expect(rest).toEqual({ of: 'abcdefgh', more: true });
  expect(inbox).toMatchObject({ total: 9, unseen: 2, window: 5 });
  expect(inbox.state).toEqual({ uidValidity: 7, uidNext: 10, floor: 5, total: 5, modseq: '12' });
  expect([`${inbox.backlog.unsent}`, `${inbox.backlog.stale}`]).toEqual(['5:6', '8']);
  expect(sent.state).toEqual({ uidValidity: 8, uidNext: 4, total: 3, digest: 'abcdefghijkl' });
});

it('widens a set by its narrowest gaps', () => {
  expect(`${widened(UidSet.parse('1,3,10,20,30,40,50,60,70,72'))}`).toBe('1:3,10,20,30,40,50,60,70:72');
});

it('keeps the state of 5,000 mailboxes short, and never guesses what is gone', async () => {
  const { context, entries, restore } = accountWithIndex();
  const first = await saveState(context, { positions: many(), more: false });
  const state = await restore(first);
  state.positions.set(names[1], position(9)).delete(names[0]);
  const second = await saveState(context, state);
  expect([first.length < 200, second.length < 300, entries.size]).toEqual([true, true, 2]);
  expect([(await restore(first)).positions.size, (await restore(second)).positions.size]).toEqual([5000, 4999]);

  entries.clear();
  const { positions } = await restore(second, names.slice(1));
  expect(names.slice(1, 3).map((name) => positions.get(name)?.state.uidValidity)).toEqual([1_700_071_271, 0]);
  await expect(restore(second, names.slice(2))).rejects.toMatchObject({ code: 'state_expired' });
});

it('bounds the bases of an account, keeps that of an offline client, and says when none can be kept', async () => {
  const { context, entries, index, restore } = accountWithIndex();
  const some = (shift: number) => new Map([...many(shift)].slice(0, 501));
  const offline = await saveState(context, { positions: some(0), more: false });
  let busy = await saveState(context, { positions: some(1), more: false });
  for (let shift = 2; shift < 20; shift++)
    busy = await saveState(context, { ...(await restore(busy)), positions: some(shift) });
  expect([entries.size, (await restore(offline)).positions.size]).toEqual([17, 501]);
  index.write = async () => {};
  await expect(saveState(context, { positions: some(99), more: false })).rejects.toMatchObject({ code: 'overloaded' });
});

it('verifies each of many mailboxes without CONDSTORE once, a hundred in a request', () => {
  const positions = new Map([...many()].slice(0, 250));
  const mailboxes = [...positions].map(([name, { state }]) => ({
    name,
    counts: { uidValidity: state.uidValidity, uidNext: state.uidNext, total: 1, unseen: 0, highestModseq: null },
  }));
  const groups: string[][] = [];
  let after: string | undefined;
  do {
    const plan = planChanges(mailboxes, { positions, more: after !== undefined, after }, undefined);
    groups.push(plan.tasks.map(({ name }) => name));
    after = plan.after;
  } while (after);
  expect(groups).toEqual([names.slice(0, 100), names.slice(100, 200), names.slice(200, 250)]);
});
