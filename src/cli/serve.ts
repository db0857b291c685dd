import { reloadCertificate } from '../bindings/listener/tls.js';
import { isLoopback } from '../common/addresses.js';
import { standardOutput } from '../common/line-output.js';
import { ConfigError } from '../config/schema.js';
import { SERVE, type ServeSettings } from '../config/settings.js';
import { loadSettings } from '../config/sources.js';
import { type Server, startServer } from '../server.js';
import { onHangUp, runUntilSignal } from './signals.js';
import { demoWelcome, welcome } from './welcome.js';

async function serveDemo(settings: ServeSettings, command: string, start: typeof startServer): Promise<void> {
  if (settings.imap || settings.smtp || settings.upstreams) {
    throw new ConfigError(
      '--demo runs its own mail server, so it cannot be combined with --provider, --imap, --smtp or --upstreams.',
    );
  }
  if (!isLoopback(settings.host)) {
    throw new ConfigError('--demo has a public password, so --host must be a loopback address. Or set --imap.');
  }
  const { DEMO_PASSWORD, DEMO_USER, startDemoServer } = await import('../demo/demo-server.js');
  const { demoReceiver } = await import('../demo/receiver.js');
  const demo = await startDemoServer();
  try {
    const pushTargets = [...settings.pushTargets, { type: 'loopback' } as const];
    const upstream = { imap: demo.address, smtp: demo.smtp, ca: demo.certificate };
    const server = await start({ ...settings, ...upstream, pushTargets }, undefined, demoReceiver);
    const stopped = runUntilSignal(server.close);
    standardOutput('stdout').print(demoWelcome(server.url, DEMO_USER, DEMO_PASSWORD, command));
    await stopped;
  } finally {
    await demo.close();
  }
}

/** Handles SIGHUP from now on, so that a reload during the start does not kill the process. */
function reloadingOnHangUp(): typeof startServer {
  let server: Server | undefined;
  onHangUp(() => server && reloadCertificate(server.app));
  return async (...parameters) => {
    server = await startServer(...parameters);
    return server;
  };
}

export async function serve(args: string[], demoWithoutUpstream: boolean): Promise<void> {
  const start = reloadingOnHangUp();
  const settings = loadSettings(SERVE, args, process.env);
  if (settings.demo || (demoWithoutUpstream && !settings.imap && !settings.smtp && !settings.upstreams)) {
    return serveDemo(settings, demoWithoutUpstream ? 'npm start --' : 'lemonade-gateway', start);
  }
  const server = await start(settings);
  const stopped = runUntilSignal(server.close);
  // On stderr, so that stdout holds only the JSON log.
  standardOutput('stderr').print(welcome(server.url, settings));
  await stopped;
}
