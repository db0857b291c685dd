import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { PASSWORD } from '../../test/support/dovecot.js';
import type { MailServer } from '../support/mail-server.js';
import { isFinishedOrRefused, type OverloadTrial, type Reply, type SmallNode, sendTo, tally } from './trial.js';

const JSON_BODY = { 'content-type': 'application/json' };
const usersNamed = (prefix: string, count: number) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);
const areServed = (replies: Reply[]) => replies.every(({ status }) => status >= 200 && status < 300);

/** A link to the mail server that can pause, fail, and forget its connections as a NAT does. */
async function startLink(server: MailServer) {
  const pairs = new Map<Socket, Socket>();
  const dialledAt: number[] = [];
  let state: 'up' | 'paused' | 'down' = 'up';
  const listener = createServer({ noDelay: true }, (near) => {
    if (state === 'down') return void near.destroy();
    dialledAt.push(performance.now());
    const far = connect({ port: server.port, host: '127.0.0.1', noDelay: true });
    pairs.set(near, far);
    far.on('error', () => near.destroy());
    near.on('error', () => {}).on('close', () => pairs.delete(near) && far.destroy());
    near.pipe(far);
    if (state === 'up') far.pipe(near);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const forgetAll = () => {
    for (const [near, far] of pairs) far.unpipe(near);
  };
  const cutAll = () => {
    for (const near of pairs.keys()) near.destroy();
  };
  return {
    flags: ['--imap', `imaps://127.0.0.1:${(listener.address() as AddressInfo).port}`, '--ca', server.caFile],
    pairs,
    dialledAt,
    forgetAll,
    async pause(milliseconds: number) {
      state = 'paused';
      forgetAll();
      await sleep(milliseconds);
      state = 'up';
      for (const [near, far] of pairs) far.pipe(near);
    },
    async fail(milliseconds: number) {
      state = 'down';
      cutAll();
      await sleep(milliseconds);
      state = 'up';
    },
    close() {
      listener.close();
      cutAll();
    },
  };
}

type Link = Awaited<ReturnType<typeof startLink>>;

function overLink(
  name: string,
  flags: string[],
  run: (node: SmallNode, link: Link) => ReturnType<OverloadTrial['run']>,
): OverloadTrial {
  return {
    name,
    async run(server, start) {
      const link = await startLink(server);
      try {
        return await run(await start([...link.flags, ...flags]), link);
      } finally {
        link.close();
      }
    },
  };
}

/** Each user keeps its own HTTP connection open afterwards. */
export async function comeOneAfterAnother(node: SmallNode, count = 300): Promise<Reply[]> {
  const [replies, agents] = [[] as Reply[], [] as Agent[]];
  for (const user of usersNamed('passing', count)) {
    const agent = new Agent({ keepAlive: true });
    agents.push(agent);
    replies.push(await sendTo(node.url, agent)(user, 'GET', '/mail/INBOX/'));
  }
  for (const agent of agents) agent.destroy();
  return replies;
}

const logIn = (node: SmallNode, user: string) =>
  node.send(user, 'POST', '/session', { headers: JSON_BODY, body: JSON.stringify({ user, password: PASSWORD }) });

export async function logInForEachJob(node: SmallNode, jobs: number): Promise<Reply[]> {
  const replies: Reply[] = [];
  async function work(): Promise<void> {
    while (replies.length < jobs) replies.push(await logIn(node, 'script'));
  }
  await Promise.all(Array.from({ length: 16 }, work));
  return replies;
}

export const logInAtOnce = (node: SmallNode, count: number): Promise<Reply[]> =>
  Promise.all(usersNamed('office', count).map((user) => node.send(user, 'GET', '/session')));

async function listen(node: SmallNode, user: string, agent: Agent): Promise<void> {
  const options = { agent, auth: `${user}:${PASSWORD}`, headers: { accept: 'text/event-stream' } };
  const [response] = await once(get(`${node.url}/events`, options), 'response');
  response.on('error', () => {}).resume();
}

export const CONNECTION_TRIALS: OverloadTrial[] = [
  {
    name: 'connections: 300 users in turn, with 256 descriptors',
    async run(_, start) {
      const replies = await comeOneAfterAnother(await start([], { descriptors: 256 }));
      return { result: tally(replies), isRight: areServed(replies) };
    },
  },
  {
    name: 'connections: a script logs in 10,000 times, and never out',
    async run(_, start) {
      const node = await start();
      const replies = await logInForEachJob(node, 10_000);
      const other = await logIn(node, 'other');
      return {
        result: `${tally(replies)}; another user gets ${other.status}`,
        isRight: areServed([...replies, other]),
      };
    },
  },
  overLink('connections: the server pauses for 4 s while 300 users log in from one address', [], async (node, link) => {
    const pause = link.pause(4000);
    // Tunnels that wait for their greeting use up the address's pending logins.
    const headers = { 'content-type': 'application/vnd.lemonade' };
    const tunnels = usersNamed('tunnel', 100).map((user) =>
      node.send(user, 'POST', '/lemonade', { headers, body: `a LOGIN ${user} ${PASSWORD}\r\n` }),
    );
    await sleep(1000);
    const replies = (
      await Promise.all([Promise.all(tunnels), logInAtOnce(node, 200), pause]).then(([a, b]) => [a, b])
    ).flat();
    const after = await logInAtOnce(node, 20);
    const isRight = replies.every(isFinishedOrRefused) && areServed(after);
    return { result: `${tally(replies)}; afterwards ${tally(after)}`, isRight };
  }),
  overLink('connections: a NAT forgets four pooled connections', ['--probe-after', '1s'], async (node, link) => {
    const read = () => node.send('nat', 'GET', '/mail/INBOX/');
    for (let round = 0; round < 100 && link.pairs.size < 4; round++)
      await Promise.all(Array.from({ length: 16 }, read));
    await sleep(1500);
    link.forgetAll();
    const replies = [await read(), await read(), await read(), await read()];
    const times = replies.map(({ milliseconds }) => milliseconds.toFixed(0)).join(', ');
    return { result: `${tally(replies)}, in ${times} ms`, isRight: areServed(replies) };
  }),
  overLink('connections: 500 listening accounts come back after an outage', [], async (node, link) => {
    const [agent, users] = [new Agent(), usersNamed('listener', 500)];
    while (users.length > 0) await Promise.all(users.splice(0, 20).map((user) => listen(node, user, agent)));
    await link.fail(3000);
    const backAt = performance.now();
    link.dialledAt.length = 0;
    while (link.pairs.size < 1000 && performance.now() - backAt < 30_000) await sleep(100);
    const seconds = (performance.now() - backAt) / 1000;
    const inSecondFrom = (from: number) => link.dialledAt.filter((at) => at >= from && at < from + 1000).length;
    const [peak, open] = [Math.max(...link.dialledAt.map(inSecondFrom)), link.pairs.size];
    agent.destroy();
    return {
      result: `${open} connections in ${seconds.toFixed(0)} s, at most ${peak} in a second`,
      isRight: open >= 1000 && peak < 250,
    };
  }),
];
