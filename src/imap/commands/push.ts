import type { ImapConnection } from '../connection.js';
import { serverTimeout } from '../failures.js';
import { syntax } from '../wire/encoder.js';

const MESSAGES = 'MessageNew MessageExpunge FlagChange';

/** Requests notifications for all mailboxes (RFC 5465). False if the server lacks or refuses that. */
export async function enableNotify(connection: ImapConnection): Promise<boolean> {
  if (!connection.offers('NOTIFY')) return false;
  const command = syntax(`NOTIFY SET (SELECTED (${MESSAGES})) (PERSONAL (${MESSAGES} MailboxName))`);
  return (await connection.attempt([command])).status === 'OK';
}

/**
 * Waits for unsolicited responses until `end`, in IDLE if possible (RFC 9051 section 6.3.13). DONE or a NOOP then
 * checks that the connection is alive.
 */
export async function listenUntil(connection: ImapConnection, end: Promise<void>): Promise<void> {
  const { limits } = connection;
  let [timer, isOver] = [undefined as NodeJS.Timeout | undefined, false];
  // A link that stays silent for longer than a new connection may take is not worth the whole command time-out.
  const expire = () => connection.destroy(serverTimeout(limits, 'connectTimeout'));
  const ended = end.then(() => {
    if (!isOver) timer = setTimeout(expire, limits.connectTimeout);
  });
  try {
    const idling =
      connection.offers('IDLE') &&
      (await connection.attempt([syntax('IDLE')], { onChallenge: () => ended.then(() => 'DONE') }));
    if (idling && idling.status === 'OK') return;
    await ended;
    await connection.run([syntax('NOOP')]);
  } finally {
    isOver = true;
    clearTimeout(timer);
  }
}
