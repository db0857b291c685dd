import { Agent, request } from 'node:http';
import { fileURLToPath } from 'node:url';
import { PASSWORD } from '../../test/support/dovecot.js';
import { freePort, startDaemon } from '../../test/support/processes.js';
import { residentMemoryOf } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';

const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const REQUEST_TIMEOUT = 180_000;

export interface Reply {
  /** Zero if the connection failed, or the body was cut short. */
  status: number;
  bytes: number;
  /** The body's first 64 KiB. */
  start: string;
  retryAfter: string | undefined;
  milliseconds: number;
}

export interface SendOptions {
  body?: string | Buffer;
  headers?: Record<string, string>;
  onData?(chunk: Buffer): void;
}

/** The built command with a heap of 512 MiB. */
export interface SmallNode {
  url: string;
  pid: number;
  /** With Basic credentials. The body is counted, and not kept. */
  send(user: string, method: string, path: string, options?: SendOptions): Promise<Reply>;
  peakMemory(): number;
  stop(): Promise<unknown>;
}

export interface Outcome {
  /** What happened, in a few words. */
  result: string;
  isRight: boolean;
}

export interface OverloadTrial {
  name: string;
  /** `start` starts the node that is measured. Call it once, after any set-up. */
  run(server: MailServer, start: (flags?: string[], options?: NodeOptions) => Promise<SmallNode>): Promise<Outcome>;
}

export interface NodeOptions {
  /** The hard limit of open files. */
  descriptors?: number;
}

/** Whether it finished, or was refused with `Retry-After` and the name of a limit. A SOAP fault has that in its text. */
export const isFinishedOrRefused = ({ status, start, retryAfter }: Reply): boolean =>
  (status >= 200 && status < 300) ||
  ([429, 503].includes(status) && retryAfter !== undefined && /"limit"|\(max-[\w-]+ is /.test(start));

/** Such as `11 × 200, 1 × 429`. */
export function tally(replies: Pick<Reply, 'status'>[]): string {
  const statuses = [...new Set(replies.map(({ status }) => status))].sort();
  return statuses.map((each) => `${replies.filter(({ status }) => status === each).length} × ${each}`).join(', ');
}

export function sendTo(url: string, agent: Agent): SmallNode['send'] {
  return (user, method, path, { body, headers, onData } = {}) =>
    new Promise((resolve) => {
      const startedAt = performance.now();
      const reply: Reply = { status: 0, bytes: 0, start: '', retryAfter: undefined, milliseconds: 0 };
      const finish = (status: number) => resolve({ ...reply, status, milliseconds: performance.now() - startedAt });
      const options = {
        method,
        headers,
        agent,
        auth: `${user}:${PASSWORD}`,
        signal: AbortSignal.timeout(REQUEST_TIMEOUT),
      };
      request(url + path, options, (response) => {
        reply.retryAfter = response.headers['retry-after'];
        response.on('data', (chunk: Buffer) => {
          if (reply.bytes < 65_536) reply.start += chunk;
          reply.bytes += chunk.length;
          onData?.(chunk);
        });
        response.on('end', () => finish(response.statusCode ?? 0)).on('error', () => finish(0));
      })
        .on('error', () => finish(0))
        .end(body);
    });
}

/** Without `--imap` among the flags, it serves `server`. */
export async function startSmallNode(
  server: MailServer,
  flags: string[] = [],
  { descriptors }: NodeOptions = {},
): Promise<SmallNode> {
  const port = await freePort();
  const upstream = flags.includes('--imap')
    ? []
    : ['--imap', `imaps://127.0.0.1:${server.port}`, '--ca', server.caFile];
  const command = [process.execPath, '--max-old-space-size=512', COMMAND, '--port', `${port}`, ...upstream, ...flags];
  const limited = descriptors ? ['sh', '-c', `ulimit -n ${descriptors} && exec "$@"`, 'sh', ...command] : command;
  const { child, stop } = await startDaemon(limited[0], limited.slice(1), port);
  const [url, agent, pid] = [`http://127.0.0.1:${port}`, new Agent({ keepAlive: true }), child.pid as number];
  return {
    url,
    pid,
    send: sendTo(url, agent),
    peakMemory: () => residentMemoryOf(pid).peak,
    stop: () => stop('SIGKILL').finally(() => agent.destroy()),
  };
}
