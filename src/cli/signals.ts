import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { SECOND } from '../common/units.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
// npm forwards the signal that the terminal already sent to the process group, so a quick repeat is ignored.
const DUPLICATE_SIGNAL_MS = SECOND;
// Time for the last LOGOUTs. The demo's mail server leaves timers that would keep the process alive for half an hour.
const EXIT_TIMEOUT_MS = 3 * SECOND;

// A terminal may send SIGHUP just before it closes.
const TERMINAL_CLOSE_MS = SECOND / 2;

const TERMINALS = [0, 1, 2].filter((descriptor) => isatty(descriptor));
const closedTerminals = () => TERMINALS.filter((descriptor) => !isatty(descriptor));

/**
 * SIGHUP calls `reload`. But if it comes from the closing of the process's terminal, the process stops as at SIGTERM,
 * so that it does not keep its port unseen.
 */
export function onHangUp(reload: () => void = () => {}): void {
  const stopIfClosed = () => closedTerminals().length > 0 && process.kill(process.pid, 'SIGTERM');
  let check: NodeJS.Timeout | undefined;
  process.on('SIGHUP', () => {
    reload();
    clearTimeout(check);
    check = setTimeout(stopIfClosed, TERMINAL_CLOSE_MS).unref();
  });
}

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
  // At exit Node restores the terminal's modes. If the terminal has closed, it aborts, and a core dump would hold passwords.
  process.once('exit', () => {
    for (const descriptor of closedTerminals()) closeSync(descriptor);
  });
  await stop();
  // A cluster worker's channel to its primary would keep the process alive.
  process.channel?.unref();
  setTimeout(() => process.exit(), EXIT_TIMEOUT_MS).unref();
}
