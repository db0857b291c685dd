// Each mailbox here has a new name, so whatever the gateway kept by name would pile up.
import assert from 'node:assert/strict';
import { sendAndDrop } from '../http.js';
import { assertSameBytes, type Letter, writeLetter } from '../letter.js';
import { type Action, MESSAGE_TYPE, Visit } from '../visit.js';

const MBOX = 'application/mbox';
const LETTERS_IN_AN_MBOX = 6;

type NewUids = { uids: Record<string, number> };

/**
 * Runs an action in an account that no other device is using. Dovecot 2.3 corrupts its index of mailboxes, and crashes, when
 * one is created or deleted while other connections list them.
 */
const inSpareAccount =
  (action: Action): Action =>
  async ({ site, user, random, nodes }) => {
    const account = user.spareAccounts.pop();
    assert.ok(account, 'An action that timed out still has the spare account.');
    const visit = new Visit(site, account, random, nodes);
    try {
      await visit.logIn();
      await action(visit).finally(() => visit.logOut());
    } finally {
      user.spareAccounts.push(account);
    }
  };

async function createMailbox(visit: Visit): Promise<string> {
  const name = `Box${visit.random.id()}`;
  await visit.expect(201, 'POST', '/mail/', { json: { name } });
  return name;
}

async function deleteMailbox(visit: Visit, name: string): Promise<void> {
  await visit.expect(204, 'DELETE', `/mail/${name}/?force=true`);
  await visit.expect(404, 'GET', `/mail/${name}/`);
}

const withLineFeeds = ({ bytes }: Letter) => `${bytes}`.replaceAll('\r\n', '\n');

/** An import is cut and sent again. The export must then have each letter once. */
export const importAndExport = inSpareAccount(async (visit) => {
  const { random, user } = visit;
  const name = await createMailbox(visit);
  const path = `/mail/${name}/`;
  const letters = Array.from({ length: LETTERS_IN_AN_MBOX }, () => writeLetter(user, random));
  const body = letters.map((letter) => `From - Mon Jan  1 12:00:00 2024\n${withLineFeeds(letter)}\n`).join('');
  const key = { 'idempotency-key': random.id() };
  const call = { method: 'POST', headers: { ...visit.bearer, ...key, 'content-type': MBOX }, body };
  await sendAndDrop(visit.anyNode() + path, call, random.below(body.length), random.below(1500));
  const { uids } = (await visit.expect(201, 'POST', path, call)).json<{ uids: number[] }>();
  const { complete, imported } = await visit.get<{ complete: boolean; imported: number }>(`${path}import`, {
    headers: key,
  });
  assert.deepEqual([complete, imported], [true, letters.length]);
  const index = random.below(letters.length);
  assertSameBytes((await visit.expect(200, 'GET', path + uids[index])).body, letters[index].bytes, path);

  const exported = `${(await visit.expect(200, 'GET', path, { headers: { accept: MBOX } })).body}`;
  assert.equal(exported.match(/^From /gm)?.length, letters.length);
  for (const letter of letters)
    assert.ok(exported.includes(withLineFeeds(letter)), `The export lacks ${letter.subject}`);
  await deleteMailbox(visit, name);
});

/** Takes a letter through a copy, a move, a rename and an expunge. */
export const organise = inSpareAccount(async (visit) => {
  const post = async <Shape>(path: string, json: object) =>
    (await visit.expect(200, 'POST', path, { json })).json<Shape>();
  const [from, to] = [await createMailbox(visit), await createMailbox(visit)];
  const { bytes } = writeLetter(visit.user, visit.random);
  await visit.expect(201, 'PUT', `/mail/${from}/new.eml`, { headers: MESSAGE_TYPE, body: bytes });
  assert.deepEqual((await post<NewUids>(`/mail/${from}/copy?uids=1`, { to })).uids, { 1: 1 });
  assert.deepEqual((await post<NewUids>(`/mail/${from}/move?uids=1`, { to })).uids, { 1: 2 });
  await deleteMailbox(visit, from);

  const name = `${to}Renamed`;
  const path = `/mail/${name}/`;
  await post(`/mail/${to}/rename`, { name });
  assert.deepEqual(await post(`${path}storeflags?uids=1`, { add: ['deleted'] }), { updated: [1], conflicts: [] });
  assert.deepEqual((await visit.expect(200, 'POST', `${path}expunge`)).json(), { expunged: [1] });
  assertSameBytes((await visit.expect(200, 'GET', `${path}2`)).body, bytes, path);

  const json = { annotations: { '/private/comment': visit.user.mark } };
  assert.deepEqual((await visit.expect(200, 'PATCH', `${path}annotations`, { json })).json(), json);
  assert.equal((await visit.get<{ roots: unknown[] }>(`${path}quota`)).roots.length, 1);
  const { mailboxes } = await visit.get<{ mailboxes: { name: string; total: number }[] }>('/mail/');
  assert.equal(mailboxes.find((mailbox) => mailbox.name === name)?.total, 1);
  await deleteMailbox(visit, name);
});
