import { pino } from 'pino';
import { standardOutput } from '../common/line-output.js';
import { loadOptionalPackage } from '../common/optional-package.js';
import { MEDIA } from '../config/settings.js';
import { loadSettings } from '../config/sources.js';
import { runUntilSignal } from './signals.js';

export async function media(args: string[]): Promise<void> {
  const settings = loadSettings(MEDIA, args, process.env);
  // Before the modules that import it, which would fail with only a stack trace.
  loadOptionalPackage('sip', 'The media server');
  const { startMediaServer } = await import('../media/server.js');
  const { port, close } = await startMediaServer(
    settings,
    pino({ level: settings.logLevel }, standardOutput('stdout')),
  );
  // SIGHUP is handled too, or closing the terminal would leave ffmpeg running.
  const stopped = runUntilSignal(close, ['SIGHUP']);
  const at = `${settings.publicAddress ?? settings.host}:${port}`;
  standardOutput('stderr').print(`The media server takes calls at sip:annc@${at} and sip:ivr@${at}, by UDP and TCP.`);
  await stopped;
}
