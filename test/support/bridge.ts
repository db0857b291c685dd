import { onTestFinished } from 'vitest';
import { startBridge } from '../../src/bridge/bridge.js';
import { givenIn, type OptionsOf, resolveSettings } from '../../src/config/schema.js';
import { BRIDGE } from '../../src/config/settings.js';

export async function startTestBridge(options: OptionsOf<typeof BRIDGE>, variables = {}) {
  const log: any[] = [];
  const record = (fields: any) => void log.push(fields);
  const given = givenIn(BRIDGE, { port: 0, ...options }, String);
  const { port, close } = await startBridge(resolveSettings(BRIDGE, given), { info: record, warn: record }, variables);
  onTestFinished(close);
  return { port, log };
}
