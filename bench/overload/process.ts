import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, rmSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startWorkers } from '../../test/support/cluster.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { freePort, startDaemon, tempDirectory } from '../../test/support/processes.js';
import { startRedis } from '../../test/support/redis.js';
import type { MailServer } from '../support/mail-server.js';
import { type Outcome, type OverloadTrial, type SmallNode, sendTo, tally } from './trial.js';

const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const TUNNEL = { 'content-type': 'application/vnd.lemonade' };
const CHILDREN = 1000;
// Their log is larger than the queue for it.
const LOGGED_REQUESTS = 16_000;

async function withOutputOn(path: string): Promise<Outcome> {
  const [port, fd, agent] = [await freePort(), openSync(path, constants.O_RDWR), new Agent({ keepAlive: true })];
  const flags = ['--port', `${port}`, '--imap', 'imaps://127.0.0.1:1'];
  const child = spawn(process.execPath, [COMMAND, ...flags], { stdio: ['ignore', fd, fd] });
  const send = sendTo(`http://127.0.0.1:${port}`, agent);
  try {
    for (let tries = 0; tries < 1200 && (await send('', 'GET', '/healthz')).status !== 200; tries++) await sleep(50);
    let answered = 0;
    const client = async () => {
      for (let sent = 0; sent < LOGGED_REQUESTS / 8; sent++) if ((await send('', 'GET', '/none')).status) answered++;
    };
    await Promise.all(Array.from({ length: 8 }, client));
    const dropped = Number(
      /^lemonade_log_lines_dropped_total (\d+)/m.exec((await send('', 'GET', '/metrics')).start)?.[1],
    );
    const signalledAt = performance.now();
    child.kill('SIGTERM');
    const [code] = await Promise.race([once(child, 'exit'), sleep(5000, ['none'], { ref: false })]);
    const took = (performance.now() - signalledAt).toFixed(0);
    return {
      result: `${answered} requests answered, ${dropped} lines dropped, exit code ${code} after ${took} ms`,
      isRight: answered === LOGGED_REQUESTS && dropped > 0 && code === 0,
    };
  } finally {
    child.kill('SIGKILL');
    agent.destroy();
    closeSync(fd);
  }
}

/** Sends an ID of 32 KB, and one over the limit, through a bridge over POST. */
export async function sendLargeIds(node: SmallNode): Promise<Outcome> {
  const port = await freePort();
  const flags = ['--gateway', node.url, '--transport', 'post', '--port', `${port}`];
  const bridge = await startDaemon(process.execPath, [COMMAND, 'bridge', ...flags], port);
  const socket = connect(port, '127.0.0.1');
  socket.setTimeout(10_000, () => socket.end());
  const id = (pairs: number) =>
    Array.from({ length: pairs }, (_, index) => `"n${index}" "${'x'.repeat(1024)}"`).join(' ');
  socket.end(`a ID (${id(30)})\r\nb ID (${id(70)})\r\n`);
  const answers: string[] = [];
  for await (const line of createInterface({ input: socket })) answers.push(...(/^[ab] \w+/.exec(line) ?? []));
  await bridge.stop();
  return { result: `32 KB: ${answers[0]}; 72 KB: ${answers[1]}`, isRight: answers.join() === 'a OK,b NO' };
}

export async function createFolderWithChildren(server: MailServer, user: string): Promise<void> {
  const client = await server.connect(user);
  await client.mailboxCreate('Old');
  for (let index = 0; index < CHILDREN; index++) await client.mailboxCreate(`Old/${index}`);
  await client.logout();
}

/** Renames that folder under a listener. An id names its base, so the distinct bases are the stored records. */
export async function renameFolderWithChildren(node: SmallNode, user: string): Promise<Outcome> {
  const headers = { authorization: `Basic ${btoa(`${user}:${PASSWORD}`)}` };
  const { body } = await fetch(`${node.url}/events`, { headers, signal: AbortSignal.timeout(300_000) });
  const startedAt = performance.now();
  const renamed = node.send(user, 'POST', '/mail/Old/rename', {
    body: '{"name":"New"}',
    headers: { 'content-type': 'application/json' },
  });
  let text = '';
  const heard = () => [...text.matchAll(/^id: \d\.[\w-]+\.([\w-]*).*\nevent: mailboxes$/gm)].map(([, base]) => base);
  try {
    for await (const chunk of body as AsyncIterable<Uint8Array>) {
      text += Buffer.from(chunk);
      if (heard().length >= 2 * (CHILDREN + 1)) break;
    }
  } catch {
    // The time-out. The count of events below then shows the miss.
  }
  const took = ((performance.now() - startedAt) / 1000).toFixed(1);
  const [{ status, milliseconds }, records] = [await renamed, new Set(heard()).size];
  return {
    result: `${status} in ${(milliseconds / 1000).toFixed(1)} s; ${heard().length} events in ${took} s, on ${records} position record(s)`,
    isRight: status === 200 && heard().length === 2 * (CHILDREN + 1) && records <= 2,
  };
}

export const PROCESS_TRIALS: OverloadTrial[] = [
  { name: 'stdout on a full disk', run: () => withOutputOn('/dev/full') },
  {
    name: 'stdout on a pipe that nobody reads',
    run() {
      const directory = tempDirectory('pipe');
      execFileSync('mkfifo', [join(directory, 'log')]);
      return withOutputOn(join(directory, 'log')).finally(() => rmSync(directory, { recursive: true }));
    },
  },
  {
    name: '200 tunnel requests to two cluster workers',
    async run(server) {
      const redis = await startRedis();
      const upstream = { imap: `imaps://127.0.0.1:${server.port}`, ca: server.caFile };
      const workers = await startWorkers({ ...upstream, redis: redis.url, secret: 'x'.repeat(32) } as object);
      try {
        const body = `a LOGIN clustered ${PASSWORD}\r\nb SELECT INBOX\r\n`;
        const login = await fetch(`${workers.url}/lemonade`, { method: 'POST', headers: TUNNEL, body });
        const headers = { ...TUNNEL, authorization: `Bearer ${login.headers.get('lemonade-token')}` };
        // Without keep-alive, the requests go to each worker in turn.
        const send = sendTo(workers.url, new Agent());
        const replies = [];
        while (replies.length < 200)
          replies.push(await send('', 'POST', '/lemonade', { headers, body: 'c CHECK\r\n' }));
        const slowest = Math.max(...replies.map(({ milliseconds }) => milliseconds)).toFixed(0);
        return { result: `${tally(replies)}, the slowest in ${slowest} ms`, isRight: tally(replies) === '200 × 200' };
      } finally {
        await workers.stop();
        await redis.stop();
      }
    },
  },
  { name: 'a large ID before login, through the bridge', run: async (_, start) => sendLargeIds(await start()) },
  {
    name: 'renaming a folder with 1,000 children',
    async run(server, start) {
      await createFolderWithChildren(server, 'renamer');
      return renameFolderWithChildren(await start(), 'renamer');
    },
  },
];
