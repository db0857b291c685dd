import { SECOND } from '../common/units.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
// npm forwards the signal that the terminal already sent to the process group, so a quick repeat is ignored.
const DUPLICATE_SIGNAL_MS = SECOND;
// Time for the last LOGOUTs. The demo's mail server leaves timers that would keep the process alive for half an hour.
const EXIT_TIMEOUT_MS = 3 * SECOND;

/** Waits for a signal, and then for `stop`. A second signal ends the process at once. */
export async function runUntilSignal(stop: () => Promise<void>, more: NodeJS.Signals[] = []): Promise<void> {
  await new Promise<void>((resolve) => {
    let firstAt: number | undefined;
    const onSignal = () => {
      firstAt ??= Date.now();
      if (Date.now() - firstAt > DUPLICATE_SIGNAL_MS) process.exit(1);
      resolve();
    };
    for (const signal of [...SIGNALS, ...more]) process.on(signal, onSignal);
  });
  await stop();
  // A cluster worker's channel to its primary would keep the process alive.
  process.channel?.unref();
  setTimeout(() => process.exit(), EXIT_TIMEOUT_MS).unref();
}
