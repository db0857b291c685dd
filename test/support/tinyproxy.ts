import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { freePort, startDaemon, tempDirectory } from './processes.js';

/** Leaves CONNECT allowed only to a port that no test uses. */
export const NO_CONNECT = 'ConnectPort 1';

/** tinyproxy on loopback for one test. `settings` are more lines of its configuration. */
export async function startTinyproxy(...settings: string[]) {
  const [directory, port] = [tempDirectory('tinyproxy'), await freePort()];
  const file = join(directory, 'tinyproxy.conf');
  writeFileSync(
    file,
    [`Port ${port}`, 'Listen 127.0.0.1', 'Timeout 60', 'LogLevel Connect', ...settings, ''].join('\n'),
  );
  const { output, stop } = await startDaemon('tinyproxy', ['-d', '-c', file], port);
  onTestFinished(async () => {
    await stop('SIGKILL');
    rmSync(directory, { recursive: true });
  });
  return {
    port,
    address: `127.0.0.1:${port}`,
    /** The method and target of each request so far. */
    requests: () => [...output().matchAll(/Request \(file descriptor \d+\): (\S+ \S+)/g)].map(([, line]) => line),
  };
}
