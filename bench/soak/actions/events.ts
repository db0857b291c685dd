import assert from 'node:assert/strict';
import { on } from 'node:events';
import { createInterface } from 'node:readline';
import { WebSocket } from 'ws';
import { watchForOtherMarks } from '../marks.js';
import type { Action, Visit } from '../visit.js';

interface News {
  id: string;
  type: string;
  mailbox?: string | null;
  uid?: number;
  message?: { subject: string };
}

/** Returning from it drops the link. */
type Carrier = (visit: Visit, path: string, watch: (bytes: Buffer) => void) => AsyncGenerator<News>;

const serverSent: Carrier = async function* (visit, path, watch) {
  const response = await visit.open('GET', path);
  try {
    assert.equal(response.statusCode, 200);
    const fields: Record<string, string> = {};
    for await (const line of createInterface(response).on('error', () => {})) {
      watch(Buffer.from(line));
      const [, name = '', value = ''] = /^(\w+): (.*)/.exec(line) ?? [];
      fields[name] = value;
      if (name === 'data') yield { ...JSON.parse(value), id: fields.id, type: fields.event };
    }
  } finally {
    response.destroy();
  }
};

const overWebSocket: Carrier = async function* (visit, path, watch) {
  const socket = new WebSocket(visit.anyNode() + path, { headers: visit.bearer });
  try {
    for await (const [message] of on(socket, 'message', { close: ['close'] })) {
      watch(message);
      yield JSON.parse(`${message}`);
    }
  } finally {
    socket.on('error', () => {}).terminate();
  }
};

const byLongPoll: Carrier = async function* (visit, firstPath) {
  const headers = { accept: 'application/json', prefer: 'wait=20' };
  for (let path = firstPath; ; ) {
    const { events, lastEventId } = await visit.get<{ events: News[]; lastEventId: string }>(path, { headers });
    yield* events;
    path = `/events?lastEventId=${encodeURIComponent(lastEventId)}`;
  }
};

/** One letter comes while it listens, and one while its link is down. Each must be told once. */
async function listenAcrossGap(visit: Visit, carrier: Carrier): Promise<void> {
  const watch = watchForOtherMarks(visit.user.mark, 'events');
  const added = new Set<number | undefined>();
  async function hear(events: AsyncGenerator<News>, isAwaited: (news: News) => boolean): Promise<News> {
    for (;;) {
      const { done, value: news } = await events.next();
      assert.ok(!done, 'The events ended.');
      // Other actions change Sent and Drafts meanwhile.
      if (news.mailbox && news.mailbox !== 'INBOX') continue;
      assert.notEqual(news.type, 'resync');
      if (news.type === 'added') {
        assert.ok(!added.has(news.uid), `${news.uid} was added twice.`);
        added.add(news.uid);
      }
      if (isAwaited(news)) return news;
    }
  }
  const isAdding = (subject: string) => (news: News) => news.type === 'added' && news.message?.subject === subject;

  let events = carrier(visit, '/events', watch);
  try {
    await hear(events, ({ type }) => type === 'ready');
    const live = await visit.append();
    const { id, uid } = await hear(events, isAdding(live.subject));
    assert.equal(uid, live.uid);
    await events.return(undefined);
    const missed = await visit.append();
    events = carrier(visit, `/events?lastEventId=${encodeURIComponent(id)}`, watch);
    assert.equal((await hear(events, isAdding(missed.subject))).uid, missed.uid);
    visit.user.disposable.push(live, missed);
  } finally {
    await events.return(undefined);
  }
}

export const listenBySse: Action = (visit) => listenAcrossGap(visit, serverSent);
export const listenByLongPoll: Action = (visit) => listenAcrossGap(visit, byLongPoll);
export const listenByWebSocket: Action = (visit) => listenAcrossGap(visit, overWebSocket);
