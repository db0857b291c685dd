import { list } from '../imap/commands/list.js';
import type { ImapConnection } from '../imap/connection.js';
import { encodeMailboxName } from '../imap/wire/mailbox-name.js';
import type { ByteString } from '../imap/wire/scanner.js';

const NEEDS_NO_ENCODING = /^[ -%'-~]*$/;

const UNDER_INBOX = /^inbox[^\w ]/i;

const listedSpellings = new WeakMap<ImapConnection, Map<string, ByteString>>();

/** Most servers take `inbox/Bills` for `INBOX/Bills`, and then list it as that. */
async function wireNameUnderInbox(connection: ImapConnection, name: string): Promise<ByteString> {
  const listed = await list(connection, '*');
  const rest = name.slice('INBOX'.length);
  if (listed.has(name) || listed.get('INBOX')?.delimiter !== rest[0]) {
    return listed.get(name)?.wireName ?? encodeMailboxName(name, connection.speaksUtf8);
  }
  return wireNameOf(connection, `INBOX${rest}`);
}

/**
 * How the server spells a mailbox's name. Servers list names that are not proper modified UTF-7, and a user may type
 * `é` composed or not, so a name beyond plain ASCII is looked up rather than encoded.
 */
export async function wireNameOf(connection: ImapConnection, name: string): Promise<ByteString> {
  if (UNDER_INBOX.test(name) && !name.startsWith('INBOX')) return wireNameUnderInbox(connection, name);
  if (NEEDS_NO_ENCODING.test(name)) return name;
  const known = listedSpellings.get(connection)?.get(name);
  if (known !== undefined) return known;

  const listed = [...(await list(connection, '*')).values()].filter((mailbox) => !NEEDS_NO_ENCODING.test(mailbox.name));
  const spellings = new Map(listed.map((mailbox) => [mailbox.name, mailbox.wireName]));
  listedSpellings.set(connection, spellings);
  const spellingOf = (typed: string) =>
    spellings.get(typed) ?? listed.find((mailbox) => mailbox.name.normalize() === typed.normalize())?.wireName;
  // A new name uses the existing parent's spelling, so that no look-alike parent is created.
  const delimiter = listed[0]?.delimiter;
  for (let end = name.length; end > 0; end = delimiter ? name.lastIndexOf(delimiter, end - 1) : 0) {
    const start = spellingOf(name.slice(0, end));
    if (start !== undefined) return start + encodeMailboxName(name.slice(end), connection.speaksUtf8);
  }
  return encodeMailboxName(name, connection.speaksUtf8);
}
