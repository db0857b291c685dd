import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, SECOND } from '../../src/common/units.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { type MailServer, startMailServer } from '../support/mail-server.js';
import { quantile, type Row, type Table } from '../support/table.js';
import {
  appendBySoap,
  appendOverWebSockets,
  convertImages,
  sendLargeBodies,
  startCountingSink,
  storeLargeImage,
} from './bodies.js';
import { comeOneAfterAnother, logInForEachJob } from './connections.js';
import { fillInbox, hammerPages, medianOf, readLightly, readThreadPages, readWidePages } from './listings.js';
import { createFolderWithChildren, renameFolderWithChildren, sendLargeIds } from './process.js';
import { isAlive } from './run.js';
import { isFinishedOrRefused, type Reply, type SmallNode, startSmallNode, tally } from './trial.js';

const ACCOUNTS = 2000;
const DELIVERIES = 40;

interface Listener {
  user: string;
  added: number;
  isOpen: boolean;
}

async function listen(node: SmallNode, user: string, agent: Agent): Promise<Listener> {
  const [response] = await once(get(`${node.url}/events`, { agent, auth: `${user}:${PASSWORD}` }), 'response');
  const listener = { user, added: 0, isOpen: response.statusCode === 200 };
  response.on('data', (chunk: Buffer) => {
    listener.added += `${chunk}`.split('event: added').length - 1;
  });
  // The stream's end is what counts, whatever its error.
  response.on('error', () => {}).on('close', () => Object.assign(listener, { isOpen: false }));
  return listener;
}

async function deliverTo(server: MailServer, listeners: Listener[]): Promise<void> {
  for (const { user } of listeners) {
    const client = await server.connect(user);
    await client.append('INBOX', 'Subject: News\r\n\r\nHello.\r\n').finally(() => client.logout());
    await sleep(SECOND / 2);
  }
}

const row = (what: string, result: string, meetsTarget: boolean): Row => ({ cells: { what, result }, meetsTarget });
const repliesRow = (what: string, replies: Reply[]): Row =>
  row(what, tally(replies), replies.every(isFinishedOrRefused));

/** All the heavy users at once. */
function runHeavyUsers(node: SmallNode, sink: { count(): number }): Promise<Row[]> {
  async function send(): Promise<Row> {
    const replies = await sendLargeBodies(node, 'sender');
    const sent = replies.filter(({ status }) => status === 201).length;
    const isRight = replies.every(isFinishedOrRefused) && sent === sink.count();
    return row('12 /outbox bodies of 24 MiB', `${tally(replies)}, ${sink.count()} delivered`, isRight);
  }
  return Promise.all([
    readWidePages(node, 'wide', 5).then((replies) => repliesRow('5 pages with 500 recipients a message', replies)),
    readThreadPages(node, 'threads', 12).then((replies) => repliesRow('12 pages of threads of 200,000', replies)),
    send(),
    appendOverWebSockets(node, 'appender').then((stored) =>
      row('12 WebSocket messages of 48 MiB', `${stored} stored`, stored > 0),
    ),
    appendBySoap(node, 'soaper').then((replies) => repliesRow('12 SOAP calls of 24 MiB', replies)),
    convertImages(node, ['viewer']).then((replies) => repliesRow('12 conversions of 24 megapixels', replies)),
    logInForEachJob(node, 1500).then((replies) => repliesRow('a script that never logs out', replies)),
    comeOneAfterAnother(node, 100).then((replies) => repliesRow('100 users in turn', replies)),
    renameFolderWithChildren(node, 'renamer').then(({ result, isRight }) =>
      row('a rename with 1,000 children', result, isRight),
    ),
    sendLargeIds(node).then(({ result, isRight }) => row('large IDs through a bridge', result, isRight)),
  ]);
}

async function runMixed(server: MailServer, node: SmallNode, sink: { count(): number }, agent: Agent): Promise<Row[]> {
  const listeners: Listener[] = [];
  while (listeners.length < ACCOUNTS) {
    const users = Array.from({ length: 20 }, (_, index) => `listener${listeners.length + index}`);
    listeners.push(...(await Promise.all(users.map((user) => listen(node, user, agent)))));
  }
  const [idle, atRest] = [medianOf(await readLightly(node, 'light', 100)), node.peakMemory()];

  const recipients = listeners.filter((_, index) => index % (ACCOUNTS / DELIVERIES) === 0);
  let isLoaded = true;
  const heavy = runHeavyUsers(node, sink).finally(() => {
    isLoaded = false;
  });
  const [hammering, delivering, light] = [
    hammerPages(node, 'heavy', heavy),
    deliverTo(server, recipients),
    [] as Reply[],
  ];
  while (isLoaded) light.push(...(await readLightly(node, 'light', 10, 100)));
  const rows = [...(await heavy), repliesRow('32 clients on pages of 1,000', await hammering)];
  await delivering;
  // One poll interval, for any listener whose notification was missed.
  for (let waited = 0; waited < 45 && recipients.some(({ added }) => added === 0); waited++) await sleep(SECOND);

  const open = listeners.filter(({ isOpen }) => isOpen).length;
  const isHeardRight = listeners.every((each) => each.added === (recipients.includes(each) ? 1 : 0));
  const heard = listeners.reduce((sum, { added }) => sum + added, 0);
  const slowest = quantile(
    light.map(({ milliseconds }) => milliseconds),
    0.99,
  );
  const times = `median ${medianOf(light).toFixed(0)} ms (${idle.toFixed(0)} before), 99% within ${slowest.toFixed(0)} ms`;
  const isUp = await isAlive(node);
  const peak = isUp ? node.peakMemory() : 0;
  const memory = `peak ${(peak / MiB).toFixed(0)} MiB, and ${(atRest / MiB).toFixed(0)} with the listeners alone`;
  return [
    ...rows,
    row(
      'listeners',
      `${open} still open, ${heard} of ${DELIVERIES} new messages announced`,
      open === ACCOUNTS && isHeardRight,
    ),
    row(
      'a light user',
      `${tally(light)}; ${times}`,
      light.every(({ status }) => status === 200),
    ),
    row('the process', isUp ? `alive; ${memory}` : 'dead', isUp),
  ];
}

export async function measureMixedOverload(): Promise<Table> {
  const [server, sink, agent] = [await startMailServer(), await startCountingSink(), new Agent()];
  let node: SmallNode | undefined;
  try {
    await Promise.all([
      fillInbox(server, 'wide', 1000, 500),
      fillInbox(server, 'threads', 200_000),
      fillInbox(server, 'heavy', 2000),
      fillInbox(server, 'light', 100),
      storeLargeImage(server, ['viewer']),
      createFolderWithChildren(server, 'renamer'),
    ]);
    node = await startSmallNode(server, sink.flags);
    return {
      title: `${ACCOUNTS} listening accounts and all heavy users at once, with a heap of 512 MiB. Target: nothing dies or is lost.`,
      rows: await runMixed(server, node, sink, agent),
    };
  } finally {
    agent.destroy();
    await node?.stop();
    await Promise.all([server.stop(), sink.stop()]);
  }
}
