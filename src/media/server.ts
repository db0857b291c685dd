import { setTimeout as sleep } from 'node:timers/promises';
import type { BaseLogger } from 'pino';
import { messageOf } from '../common/errors.js';
import { ConfigError } from '../config/schema.js';
import type { MediaSettings } from '../config/settings.js';
import { Calls } from './calls.js';
import { usableCodecs } from './ffmpeg/run.js';
import { Redeemer } from './redeem.js';
import { asRefusal, type Refusal } from './refusal.js';
import { listen } from './sip/transport.js';

// Time for the last BYE requests to be sent.
const LINGER = 100;

export async function startMediaServer(
  settings: MediaSettings,
  log: BaseLogger,
): Promise<{ port: number; close(): Promise<void> }> {
  const { host, publicAddress = host } = settings;
  if (publicAddress === '0.0.0.0')
    throw new ConfigError(`--host ${host} needs --public-address, the address to advertise to callers.`);
  if (!settings.imap && !settings.upstreams)
    throw new ConfigError('--imap is not set. Name the server whose tickets are played.');

  function report(error: unknown): Refusal {
    const refusal = asRefusal(error);
    const stack = refusal.cause instanceof Error ? refusal.cause.stack?.match(/^ +at .*$/gm) : undefined;
    log[stack ? 'error' : 'info']({ status: refusal.status, detail: refusal.message, stack }, 'request refused');
    return refusal;
  }
  const calls = new Calls({ settings, report, redeemer: new Redeemer(settings, log), codecs: await usableCodecs() });
  const transport = await listen(host, settings.port, 3 * settings.callerTimeout, calls.agent.receive).catch(
    (error) => {
      throw new ConfigError(`Cannot listen on --host and --port: ${messageOf(error)}`);
    },
  );

  async function close(): Promise<void> {
    await calls.close();
    await sleep(LINGER);
    transport.close();
    calls.agent.close();
  }
  return { port: transport.port, close };
}
