import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readFileSync, readSync, rmSync, truncateSync, writeSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { LineOutput } from '../../src/common/line-output.js';
import { freePort, tempDirectory } from '../support/processes.js';

const COMMAND = join(import.meta.dirname, '../../dist/cli/main.js');
const SERVE = ['--imap', 'imaps://127.0.0.1:1'];

function pathForTest(): string {
  const directory = tempDirectory('output');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return join(directory, 'log');
}

function openForTest(path: string, flags: string | number): number {
  const fd = openSync(path, flags);
  onTestFinished(() => closeSync(fd));
  return fd;
}

function untilBlocked(step: () => unknown): void {
  expect(() => {
    for (;;) step();
  }).toThrow('EAGAIN');
}

/** A named pipe. `blocking` is a descriptor as a shell would pass it. */
function pipeForTest() {
  const path = pathForTest();
  execFileSync('mkfifo', [path]);
  const fd = openForTest(path, constants.O_RDWR | constants.O_NONBLOCK);
  function read(): string {
    const buffer = Buffer.alloc(65_536);
    let text = '';
    untilBlocked(() => {
      text += buffer.toString('utf8', 0, readSync(fd, buffer));
    });
    return text;
  }
  return { fd, read, blocking: openForTest(path, 'w'), fill: () => untilBlocked(() => writeSync(fd, '\n')) };
}

async function start(args: string[], output: number | 'pipe', shell = '') {
  const port = await freePort();
  const command = [process.execPath, COMMAND, ...args, '--port', `${port}`];
  const child = spawn('sh', ['-c', `${shell}\nexec "$@"`, 'sh', ...command], { stdio: ['ignore', output, output] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const accepts = () => {
    const socket = connect(port, '127.0.0.1');
    return once(socket, 'connect').finally(() => socket.destroy());
  };
  await expect.poll(accepts, { timeout: 20_000 }).toEqual([]);
  const get = async (path: string) => (await fetch(`http://127.0.0.1:${port}${path}`)).text();
  return {
    child,
    async logRequests(count: number) {
      for (let index = 0; index < count; index++) await get('/nowhere');
    },
    dropped: async () => Number(/^lemonade_log_lines_dropped_total (\d+)/m.exec(await get('/metrics'))?.[1]),
    async stop() {
      child.kill('SIGTERM');
      return (await once(child, 'exit'))[0];
    },
  };
}

const recordsIn = (text: string) =>
  text
    .split('\n')
    .filter((line) => line.includes('"'))
    .map((line) => JSON.parse(line));

it('drops whole lines beyond its queue, and says how many once the reader is back', () => {
  const pipe = pipeForTest();
  const output = new LineOutput(pipe.fd, undefined, 20_000);
  // Some are longer than a pipe takes at once.
  for (let n = 0; n < 1000; n++) output.write(`${JSON.stringify({ n, text: 'é'.repeat(n % 10 ? 50 : 3000) })}\n`);
  output.flush();
  let text = pipe.read();
  output.flush();
  output.print('{"n":"last"}');
  text += pipe.read();
  const kept = Array.from({ length: 1000 - output.dropped }, (_, n) => n);
  expect(output.dropped).toBeGreaterThan(0);
  expect(recordsIn(text).map(({ n, dropped }) => n ?? { dropped })).toEqual([
    ...kept,
    { dropped: output.dropped },
    'last',
  ]);
});

describe('the gateway', () => {
  it.each(['/dev/full', 'a closed pipe'])(
    'serves, counts dropped lines and stops with its output on %s',
    async (kind) => {
      const node = await start(SERVE, kind === '/dev/full' ? openForTest(kind, 'w') : 'pipe');
      for (const stream of [node.child.stdout, node.child.stderr]) stream?.destroy();
      await node.logRequests(20);
      await expect.poll(node.dropped).toBeGreaterThanOrEqual(20);
      expect(await node.stop()).toBe(0);
    },
  );

  it('gives a reader that comes back at exit every line', async () => {
    const pipe = pipeForTest();
    pipe.fill();
    const node = await start(SERVE, pipe.blocking);
    await node.logRequests(300);
    let text = '';
    const stopped = node.stop();
    const reader = setInterval(() => {
      text += pipe.read();
    }, 20);
    await stopped.finally(() => clearInterval(reader));
    expect(recordsIn(text + pipe.read()).filter(({ res }) => res?.statusCode === 404).length).toBe(300);
  });

  it('leaves no half line in a file that cannot grow, and goes on once it can', async () => {
    const path = pathForTest();
    const node = await start(SERVE, openForTest(path, 'a'), 'ulimit -f 16');
    await node.logRequests(60);
    await expect.poll(node.dropped).toBeGreaterThan(0);
    truncateSync(path);
    await expect.poll(() => readFileSync(path, 'utf8')).toContain('log lines were dropped');
    await node.logRequests(60);
    expect(await node.stop()).toBe(0);
    const lines = readFileSync(path, 'utf8').split('\n');
    expect([lines.pop(), lines.every((line) => JSON.parse(line).level)]).toEqual(['', true]);
  });
});

it.each([
  ['the gateway', SERVE],
  ['the demo', ['--demo']],
  ['the bridge', ['bridge', '--gateway', 'http://127.0.0.1:1']],
  ['the media server', ['media', ...SERVE, '--media-login', 'a:b']],
])('%s starts and stops with its output on a full pipe that nobody reads', async (_, args) => {
  const pipe = pipeForTest();
  pipe.fill();
  const node = await start(args, pipe.blocking);
  // The port opens just before the signals are handled.
  await new Promise((resolve) => setTimeout(resolve, 500));
  expect(await node.stop()).toBe(0);
});
