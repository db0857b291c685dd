import { pino } from 'pino';
import { startBridge } from '../bridge/bridge.js';
import { standardOutput } from '../common/line-output.js';
import { BRIDGE } from '../config/settings.js';
import { loadSettings } from '../config/sources.js';
import { onHangUp, runUntilSignal } from './signals.js';

export async function bridge(args: string[]): Promise<void> {
  onHangUp();
  const settings = loadSettings(BRIDGE, args, process.env);
  const log = pino({ level: settings.logLevel }, standardOutput('stdout'));
  const { port, close } = await startBridge(settings, log, process.env);
  const stopped = runUntilSignal(close);
  standardOutput('stderr').print(
    `Point your mail program at 127.0.0.1:${port}: ${settings.protocol.toUpperCase()}, no encryption, your usual user and password.`,
  );
  await stopped;
}
