import { setTimeout as sleep } from 'node:timers/promises';
import type { MailServer } from '../support/mail-server.js';
import { quantile } from '../support/table.js';
import { isFinishedOrRefused, type OverloadTrial, type Reply, type SmallNode, tally } from './trial.js';

const PAGE = '/mail/INBOX/?limit=1000';
const MAX_SLOWDOWN = 5;

const times = <Result>(count: number, make: () => Result): Result[] => Array.from({ length: count }, make);

function messageTo(recipients: number, index: number): string {
  const to = Array.from({ length: recipients }, (_, each) => `Person ${each} <person.${each}@example.com>`);
  return `From: a@example.com\r\nTo: ${to.join(',\r\n ')}\r\nSubject: Number ${index}\r\n\r\nHello.\r\n`;
}

/** Fills an INBOX by copying, unless it is filled already. The messages have no ids, so each is a thread. */
export async function fillInbox(server: MailServer, user: string, count: number, recipients = 1): Promise<void> {
  const client = await server.connect(user);
  try {
    if ((await client.mailboxOpen('INBOX')).exists > 0) return;
    const seeds = Math.min(count, 50);
    for (let index = 0; index < seeds; index++) await client.append('INBOX', messageTo(recipients, index));
    // Dovecot's copies share the cache of their originals.
    await client.fetchAll('1:*', { envelope: true, headers: ['message-id', 'in-reply-to', 'references'] });
    for (let held = seeds; held < count; held *= 2)
      await client.messageCopy(`1:${Math.min(held, count - held)}`, 'INBOX');
  } finally {
    await client.logout();
  }
}

/** Requests for a page of 1,000. A 200 counts only if it has every message. */
export function readWidePages(node: SmallNode, user: string, requests: number): Promise<Reply[]> {
  return Promise.all(
    times(requests, async () => {
      let lines = 0;
      const onData = (chunk: Buffer) => {
        for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++;
      };
      const reply = await node.send(user, 'GET', PAGE, { headers: { accept: 'application/x-ndjson' }, onData });
      return reply.status === 200 && lines !== 1000 ? { ...reply, status: 0 } : reply;
    }),
  );
}

export const readThreadPages = (node: SmallNode, user: string, requests: number): Promise<Reply[]> =>
  Promise.all(times(requests, () => node.send(user, 'GET', '/mail/INBOX/threads')));

/** 32 clients ask for pages of 1,000 until `until` settles. */
export async function hammerPages(node: SmallNode, user: string, until: Promise<unknown>): Promise<Reply[]> {
  const replies: Reply[] = [];
  let isOver = false;
  void until.finally(() => {
    isOver = true;
  });
  await Promise.all(
    times(32, async () => {
      while (!isOver) replies.push(await node.send(user, 'GET', PAGE));
    }),
  );
  return replies;
}

/** A user who asks for a page of 50 now and then. */
export async function readLightly(node: SmallNode, user: string, requests: number, pauseMs = 20): Promise<Reply[]> {
  const replies: Reply[] = [];
  while (replies.length < requests) {
    replies.push(await node.send(user, 'GET', '/mail/INBOX/'));
    await sleep(pauseMs);
  }
  return replies;
}

export const medianOf = (replies: Reply[]): number =>
  quantile(
    replies.map(({ milliseconds }) => milliseconds),
    0.5,
  );

const outcomeOf = (replies: Reply[]) => ({
  result: `${tally(replies)} in ${(Math.max(...replies.map(({ milliseconds }) => milliseconds)) / 1000).toFixed(0)} s`,
  isRight: replies.every(isFinishedOrRefused) && replies.some(({ status }) => status === 200),
});

const widePages = (requests: number, recipients: number): OverloadTrial => ({
  name: `${requests} × a page of 1,000 messages with ${recipients} recipients each`,
  async run(server, start) {
    await fillInbox(server, `wide-${recipients}`, 1000, recipients);
    return outcomeOf(await readWidePages(await start(), `wide-${recipients}`, requests));
  },
});

export const LISTING_TRIALS: OverloadTrial[] = [
  widePages(5, 500),
  widePages(1, 2000),
  {
    name: '12 × the first page of threads of 200,000 messages',
    async run(server, start) {
      await fillInbox(server, 'threads', 200_000);
      return outcomeOf(await readThreadPages(await start(), 'threads', 12));
    },
  },
  {
    name: 'a light user beside 32 clients on pages of 1,000',
    async run(server, start) {
      await Promise.all([fillInbox(server, 'heavy', 2000), fillInbox(server, 'light', 100)]);
      const node = await start();
      await readLightly(node, 'light', 200, 0);
      const idle = medianOf(await readLightly(node, 'light', 100));
      const light = sleep(2000).then(() => readLightly(node, 'light', 200));
      const [heavy, loaded] = [await hammerPages(node, 'heavy', light), medianOf(await light)];
      return {
        result: `median ${idle.toFixed(1)} ms idle, ${loaded.toFixed(1)} ms loaded (${(loaded / idle).toFixed(1)} times); heavy: ${tally(heavy)}`,
        isRight: loaded <= MAX_SLOWDOWN * idle && [...heavy, ...(await light)].every(({ status }) => status === 200),
      };
    },
  },
];
