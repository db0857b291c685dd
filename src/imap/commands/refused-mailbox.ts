import type { GatewayError } from '../../common/errors.js';
import type { ImapConnection } from '../connection.js';
import { refusal } from '../failures.js';
import { readList } from '../responses/mailboxes.js';
import { syntax } from '../wire/encoder.js';
import { decodeMailboxName } from '../wire/mailbox-name.js';
import type { StatusResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';
import { onData } from './listener.js';

const HOLDS_NO_MAIL = /^\\(?:Noselect|NonExistent)$/i;

async function isListed(connection: ImapConnection, wireName: ByteString): Promise<boolean> {
  const { speaksUtf8 } = connection;
  // A server that ignores case lists the name in its own spelling.
  const wanted = decodeMailboxName(wireName, speaksUtf8).toLowerCase();
  let isFound = false;
  const listener = onData((response) => {
    const listed = response.name === 'LIST' ? readList(response, speaksUtf8) : undefined;
    if (listed?.name.toLowerCase() === wanted) isFound ||= !listed.attributes.some((each) => HOLDS_NO_MAIL.test(each));
  });
  await connection.run([syntax('LIST'), '', Buffer.from(wireName, 'latin1')], listener);
  return isFound;
}

/** The error for a refused SELECT, EXAMINE or STATUS. Without a response code, only LIST shows that a mailbox is missing. */
export async function mailboxRefusal(
  connection: ImapConnection,
  wireName: ByteString,
  completion: StatusResponse,
): Promise<GatewayError> {
  const [refused, missing] = [refusal(completion), refusal(completion, 'mailbox_not_found')];
  if (refused.code === missing.code || wireName === 'INBOX') return refused;
  // IMAP2bis has no command that lists every mailbox.
  if (connection.isImap2bis) return completion.status === 'NO' ? missing : refused;
  return (await isListed(connection, wireName)) ? refused : missing;
}
