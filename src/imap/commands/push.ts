import type { ImapConnection } from '../connection.js';
import { syntax } from '../wire/encoder.js';

const MESSAGES = 'MessageNew MessageExpunge FlagChange';

/** Asks to hear of the selected mailbox and of all others (RFC 5465). A server that refuses is polled all the same. */
export async function enableNotify(connection: ImapConnection): Promise<void> {
  if (connection.offers('NOTIFY'))
    await connection.attempt([syntax(`NOTIFY SET (SELECTED (${MESSAGES})) (PERSONAL (${MESSAGES} MailboxName))`)]);
}

/** Lets the server push until `end`, and then has it answer, which proves that it is still there. */
export async function listenUntil(connection: ImapConnection, end: Promise<void>): Promise<void> {
  const idling =
    connection.offers('IDLE') &&
    (await connection.attempt([syntax('IDLE')], { onChallenge: () => end.then(() => 'DONE') }));
  if (idling && idling.status === 'OK') return;
  await end;
  await connection.run([syntax('NOOP')]);
}
