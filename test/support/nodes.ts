import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { variableName } from '../../src/config/schema.js';
import { clientOf, type GatewayOptions, withDefaultUpstream } from './gateway.js';
import { freePort, startDaemon } from './processes.js';

const COMMAND = join(import.meta.dirname, '../../dist/cli/main.js');

/** For nodes that belong together. */
export const onRedis = (): GatewayOptions => ({ redis: inject('redisUrl'), secret: randomUUID() });

/** The built command, in a process of its own. */
export async function startNode(options: GatewayOptions) {
  const port = await freePort();
  const settings = Object.entries({ port, leaseTimeout: '2s', ...withDefaultUpstream(options) });
  const variables = Object.fromEntries(settings.map(([key, value]) => [variableName(key), `${value}`]));
  const start = () => startDaemon(process.execPath, [COMMAND], port, variables);
  let daemon = await start();
  onTestFinished(async () => void (await daemon.stop('SIGKILL')));
  return {
    ...clientOf(`http://127.0.0.1:${port}`),
    signal: (name: NodeJS.Signals) => daemon.child.kill(name),
    stop: (signal: NodeJS.Signals) => daemon.stop(signal),
    async restart(signal: NodeJS.Signals) {
      await daemon.stop(signal);
      daemon = await start();
    },
  };
}
