// The user's other devices change the account meanwhile, so each action checks only the samples and its own letters.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { sendAndDrop } from '../http.js';
import { searchTermOf, writeLetter } from '../letter.js';
import type { Action, Visit } from '../visit.js';

interface Listed {
  mailbox: string;
  uid: number;
  subject: string;
  flags: string[];
  text?: string;
}

interface Found {
  messages: Listed[];
  next: string | null;
}

interface Delta {
  added: Listed[];
  changed: Listed[];
  removed: string;
}

export const searchAccount: Action = async (visit) => {
  const sample = visit.smallSample();
  const { messages } = await visit.get<Found>(`/messages?subject=${searchTermOf(sample)}&fields=text`);
  assert.deepEqual(
    messages.map(({ mailbox, uid, text }) => [mailbox, uid, text?.trim()]),
    [['INBOX', sample.uid, sample.subject]],
  );
  const uids: number[] = [];
  for (let path: string | null = '/messages?limit=15'; path; ) {
    const page: Found = await visit.get(path);
    uids.push(...page.messages.filter(({ mailbox }) => mailbox === 'INBOX').map(({ uid }) => uid));
    path = page.next;
  }
  assert.equal(new Set(uids).size, uids.length, '/messages repeats a message');
  for (const { uid } of visit.user.samples) assert.ok(uids.includes(uid), `/messages lacks ${uid}`);
};

/** One wait is abandoned, one times out, and one ends when the letter comes. */
export const waitForMail: Action = async (visit) => {
  const { random, user } = visit;
  const letter = writeLetter(user, random);
  const path = `/messages?subject=${searchTermOf(letter)}&wait=`;
  const [, timedOut] = await Promise.all([
    sendAndDrop(`${visit.anyNode()}${path}600`, { method: 'GET', headers: visit.bearer }, 0, random.below(500)),
    visit.get<Found>(`${path}1`),
  ]);
  assert.deepEqual(timedOut.messages, []);
  const [{ messages }, stored] = await Promise.all([
    visit.get<Found>(`${path}50`),
    sleep(random.below(500)).then(() => visit.append(letter)),
  ]);
  assert.deepEqual(
    messages.map(({ uid }) => uid),
    [stored.uid],
  );
  user.disposable.push(stored);
};

export const listThreads: Action = async (visit) => {
  const first = await visit.append();
  const letter = writeLetter(visit.user, visit.random);
  const [, messageId] = /^Message-ID: (.*)/m.exec(`${first.bytes}`) ?? [];
  const reply = await visit.append({ ...letter, bytes: Buffer.from(`In-Reply-To: ${messageId}\r\n${letter.bytes}`) });
  const uids = [first.uid, reply.uid];

  type Conversations = { threads: { href: string; total: number }[] };
  const { threads } = await visit.get<Conversations>(`/threads?subject=${searchTermOf(reply)}`);
  assert.deepEqual(
    threads.map(({ total }) => total),
    [2],
  );
  const { messages } = await visit.get<Found>(threads[0].href);
  assert.deepEqual(new Set(messages.map(({ uid }) => uid)), new Set(uids));
  const ofInbox = await visit.get<{ threads: { uids: number[] }[] }>('/mail/INBOX/threads?limit=200');
  assert.deepEqual(ofInbox.threads.find((thread) => thread.uids.includes(first.uid))?.uids, uids);
  visit.user.disposable.push(first, reply);
};

function apply(copy: Map<number, Listed>, { added, changed, removed }: Delta): void {
  for (const range of removed.split(',')) {
    const [first, last = first] = range.split(':').map(Number);
    for (const uid of copy.keys()) if (uid >= first && uid <= last) copy.delete(uid);
  }
  for (const message of added) copy.set(message.uid, message);
  for (const { uid, flags } of changed) Object.assign(copy.get(uid) ?? {}, { flags });
}

/** Copies INBOX, adds, flags and deletes a letter, and catches up. `catchUp` gives the new state. */
async function sync(visit: Visit, catchUp: (copy: Map<number, Listed>, since: string) => Promise<string>) {
  const { user } = visit;
  const [flagged, deleted] = [await visit.append(), await visit.append()];
  const copy = new Map<number, Listed>();
  const state = await catchUp(copy, '0');
  assert.ok(copy.has(deleted.uid), `The copy lacks ${deleted.uid}`);

  const added = await visit.append();
  await visit.expect(200, 'PUT', `/mail/INBOX/${flagged.uid}/flags`, { json: { flags: ['\\Flagged'] } });
  await visit.expect(204, 'DELETE', `/mail/INBOX/${deleted.uid}`);
  user.inbox.delete(deleted.subject);
  await catchUp(copy, state);
  for (const { uid, subject } of [...user.samples, flagged, added]) assert.equal(copy.get(uid)?.subject, subject);
  assert.deepEqual([copy.get(flagged.uid)?.flags, copy.has(deleted.uid)], [['\\Flagged'], false]);
  user.disposable.push(flagged, added);
}

export const syncAccount: Action = (visit) =>
  sync(visit, async (copy, since) => {
    let page = { state: since, more: true, mailboxes: [] as (Delta & { name: string })[] };
    while (page.more) {
      page = await visit.get(`/changes?limit=15&since=${encodeURIComponent(page.state)}`);
      for (const delta of page.mailboxes) if (delta.name === 'INBOX') apply(copy, delta);
    }
    return page.state;
  });

export const syncMailbox: Action = (visit) =>
  sync(visit, async (copy, since) => {
    const delta = await visit.get<Delta & { state: string }>(`/mail/INBOX/changes?since=${encodeURIComponent(since)}`);
    apply(copy, delta);
    return delta.state;
  });
