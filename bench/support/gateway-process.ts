import { on } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { KiB } from '../../src/common/units.js';
import { createLoopbackCertificate } from '../../src/demo/certificate.js';
import { freePort, startDaemon, tempDirectory } from '../../test/support/processes.js';
import type { MailServer } from './mail-server.js';

export const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export type Scheme = 'http' | 'https';

export interface Served {
  url: string;
  /** What an HTTPS client must trust. */
  certificate?: string;
  /** In bytes, as Linux counts it: now, and the most since the process began. */
  residentMemory(): { now: number; peak: number };
}

export interface GatewayProcess extends Served {
  /** In milliseconds, since the last call. Only with `watchesStalls`. */
  longestStall(): Promise<number>;
}

export function residentMemoryOf(pid: number | undefined): { now: number; peak: number } {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const field = (name: string) => Number(new RegExp(`^${name}:\\s*(\\d+) kB`, 'm').exec(status)?.[1]) * KiB;
  return { now: field('VmRSS'), peak: field('VmHWM') };
}

/** Runs the built command, with its default settings, as a new process for as long as `use` takes. */
export async function withGateway<Result>(
  server: Pick<MailServer, 'port' | 'caFile'>,
  scheme: Scheme,
  use: (gateway: GatewayProcess) => Promise<Result>,
  moreFlags: string[] = [],
  watchesStalls = false,
): Promise<Result> {
  const directory = tempDirectory('bench');
  try {
    const [certFile, keyFile] = [join(directory, 'cert.pem'), join(directory, 'key.pem')];
    const { cert, key } = await createLoopbackCertificate();
    writeFileSync(certFile, cert);
    writeFileSync(keyFile, key);
    const port = await freePort();
    const target = `127.0.0.1:${server.port}`;
    const flags = ['--port', `${port}`, '--imap', `imaps://${target}`, '--ca', server.caFile, '--connect', target];
    if (scheme === 'https') flags.push('--tls-cert', certFile, '--tls-key', keyFile);

    const probe = watchesStalls ? ['--import', new URL('stall-probe.mjs', import.meta.url).href] : [];
    const { child, stop } = await startDaemon(process.execPath, [...probe, COMMAND, ...flags, ...moreFlags], port);
    async function longestStall(): Promise<number> {
      child.kill('SIGUSR2');
      for await (const [bytes] of on(child.stderr as Readable, 'data', { signal: AbortSignal.timeout(10_000) })) {
        const [, stall] = /^stall (.*)/m.exec(`${bytes}`) ?? [];
        if (stall) return Number(stall);
      }
      return Number.NaN;
    }
    const url = `${scheme}://127.0.0.1:${port}`;
    return await use({
      url,
      certificate: cert,
      longestStall,
      residentMemory: () => residentMemoryOf(child.pid),
    }).finally(stop);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}
