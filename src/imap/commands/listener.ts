import type { ImapConnection } from '../connection.js';
import { asBytes } from '../responses/values.js';
import type { CommandListener } from '../running-commands.js';
import { decodeMailboxName } from '../wire/mailbox-name.js';
import type { DataResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';

type DataHandler = (response: DataResponse) => void;

// Every pipelined command sees every response, so the decoded mailbox name is cached per response.
const mailboxNames = new WeakMap<DataResponse, string>();

export function onData(handle: DataHandler): CommandListener {
  return { onUntagged: (response) => response.kind === 'data' && handle(response) };
}

/** A listener for the responses of one kind about one mailbox. */
export function onDataAbout(
  { speaksUtf8 }: ImapConnection,
  wireName: ByteString,
  kind: 'STATUS' | 'METADATA',
  handle: DataHandler,
): CommandListener {
  const name = decodeMailboxName(wireName, speaksUtf8);
  return onData((response) => {
    if (response.name !== kind) return;
    if (!mailboxNames.has(response))
      mailboxNames.set(response, decodeMailboxName(asBytes(response.values[0]) ?? '', speaksUtf8));
    if (mailboxNames.get(response) === name) handle(response);
  });
}
