import { pino } from 'pino';
import { standardOutput } from '../common/line-output.js';
import { MEDIA } from '../config/settings.js';
import { loadSettings } from '../config/sources.js';
import { startMediaServer } from '../media/server.js';
import { runUntilSignal } from './signals.js';

export async function media(args: string[]): Promise<void> {
  const settings = loadSettings(MEDIA, args, process.env);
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
