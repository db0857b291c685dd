import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { delimiter } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export { tempDirectory } from './temp-directory.js';

// This machine's proxy must not come between a program and the servers on loopback.
const inherited = Object.entries(process.env).filter(([name]) => !/^(?:https?|all|no|lemonade)_proxy$/i.test(name));
const env = {
  ...Object.fromEntries(inherited),
  PATH: [process.env.PATH, '/usr/sbin', '/usr/local/sbin'].join(delimiter),
};

// Below the range that the system hands out, so that no outgoing connection takes the port before its server does.
export async function freePort(): Promise<number> {
  for (;;) {
    const server = createServer();
    try {
      await once(server.listen(12_000 + Math.floor(Math.random() * 18_000), '127.0.0.1'), 'listening');
    } catch {
      continue;
    }
    const { port } = server.address() as AddressInfo;
    await once(server.close(), 'close');
    return port;
  }
}

export async function accepts(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export interface Daemon {
  child: ChildProcess;
  output(): string;
  /** Gives the exit code. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
}

/** Starts a server and waits until it accepts on `port`. One that is missing or dies is an error. */
export async function startDaemon(program: string, args: string[], port: number, moreEnv = {}): Promise<Daemon> {
  const child = spawn(program, args, { env: { ...env, ...moreEnv }, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  let hasEnded = false;
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => {
      // A benchmark's gateway logs far more.
      if (output.length < 2 ** 22) output += chunk;
    });
  const ended = once(child, 'exit')
    .catch((error) => {
      output += error.message;
    })
    .finally(() => {
      hasEnded = true;
    });
  const stop = async (signal: NodeJS.Signals = 'SIGTERM') => {
    if (!hasEnded) child.kill(signal);
    await ended;
    return child.exitCode;
  };

  const deadline = Date.now() + 20_000;
  while (!(await accepts(port))) {
    if (hasEnded || Date.now() > deadline) {
      await stop();
      throw new Error(`${program} did not start: ${output}`);
    }
    await sleep(25);
  }
  return { child, output: () => output, stop };
}

/** Runs a program to its end. */
export async function runProgram(
  program: string,
  args: string[],
  options: { input?: string | Buffer; env?: object; cwd?: string } = {},
) {
  const child = spawn(program, args, { env: { ...env, ...options.env }, cwd: options.cwd, timeout: 25_000 });
  const [stdout, stderr]: Buffer[][] = [[], []];
  child.stdout.on('data', (chunk) => stdout.push(chunk));
  child.stderr.on('data', (chunk) => stderr.push(chunk));
  child.stdin.on('error', () => {}).end(options.input);
  const [code] = await once(child, 'close');
  return { code, stdout: Buffer.concat(stdout).toString(), stderr: Buffer.concat(stderr).toString() };
}
