import { classify } from '../classify.js';
import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { refusal } from '../failures.js';
import {
  type Annotations,
  type ListedMailbox,
  type MailboxCounts,
  type Namespaces,
  readList,
  readMetadata,
  readNamespaces,
  readStatus,
} from '../responses/mailboxes.js';
import { type Argument, syntax } from '../wire/encoder.js';
import type { DataResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';
import { findMailboxes } from './imap2bis.js';
import { onData } from './listener.js';
import { countItems } from './status.js';

export type CountedMailbox = ListedMailbox & { counts?: MailboxCounts; annotations?: Annotations };

/** Extra data to request with the names, if the server's LIST can return it. */
export interface ListExtras {
  counts?: boolean;
  annotations?: string[];
}

/** If true, `list` returns `\Subscribed` among the attributes. */
const hasExtendedList = (connection: ImapConnection): boolean => connection.offers('LIST-EXTENDED');

/** False for a mailbox outside the scope of the request's token. */
const isShown = ({ guard }: ImapConnection, name: string): boolean => guard?.shows(name) ?? true;

function returnOptions(connection: ImapConnection, { counts, annotations = [] }: ListExtras): Argument[] {
  // RFC 5819 lets a server have LIST-STATUS alone, and then STATUS is its only return option.
  const options = hasExtendedList(connection) ? [syntax('SUBSCRIBED CHILDREN')] : [];
  // Cyrus names special uses only when asked.
  if (hasExtendedList(connection) && connection.offers('SPECIAL-USE')) options.push(syntax('SPECIAL-USE'));
  if (counts && connection.offers('LIST-STATUS')) options.push(syntax('STATUS'), countItems(connection));
  if (annotations.length > 0 && connection.offers('LIST-METADATA')) options.push(syntax('METADATA'), annotations);
  return options;
}

/** The mailboxes that match a pattern, by name. */
export async function list(
  connection: ImapConnection,
  pattern: ByteString,
  extras: ListExtras = {},
): Promise<Map<string, CountedMailbox>> {
  const mailboxes = new Map<string, CountedMailbox>();
  const add = (listed: ListedMailbox | undefined) => {
    if (listed && !mailboxes.has(listed.name) && isShown(connection, listed.name)) mailboxes.set(listed.name, listed);
  };
  function collect(response: DataResponse): void {
    const { speaksUtf8 } = connection;
    if (response.name === 'LIST') add(readList(response, speaksUtf8));
    if (response.name === 'STATUS' && extras.counts) {
      const { name, counts } = readStatus(response, speaksUtf8);
      Object.assign(mailboxes.get(name) ?? {}, { counts });
    }
    if (response.name === 'METADATA' && extras.annotations) {
      const { name, annotations } = readMetadata(response, speaksUtf8);
      const mailbox = mailboxes.get(name);
      if (mailbox) mailbox.annotations = { ...mailbox.annotations, ...annotations };
    }
  }

  const returned = returnOptions(connection, extras);
  const options = returned.length > 0 ? [syntax('RETURN'), returned] : [];
  if (connection.isImap2bis) (await findMailboxes(connection, mailboxArgument(pattern))).forEach(add);
  else await connection.run([syntax('LIST'), '', mailboxArgument(pattern), ...options], onData(collect));
  return mailboxes;
}

/**
 * The subscribed mailboxes that match a pattern, by LSUB. Empty if `list` reports subscriptions itself, or on IMAP2bis.
 */
export async function listSubscribed(connection: ImapConnection, pattern: ByteString): Promise<Set<string>> {
  const names = new Set<string>();
  const collect = (response: DataResponse) => {
    const listed = response.name === 'LSUB' && readList(response, connection.speaksUtf8);
    if (listed && isShown(connection, listed.name)) names.add(listed.name);
  };
  if (hasExtendedList(connection) || connection.isImap2bis) return names;
  const completion = await connection.attempt([syntax('LSUB'), '', mailboxArgument(pattern)], onData(collect));
  if (classify(completion, 'read') === 'busy') throw refusal(completion);
  return names;
}

/** Undefined where the server has no NAMESPACE. */
export async function namespaces(connection: ImapConnection): Promise<Namespaces | undefined> {
  let found: Namespaces | undefined;
  const collect = (response: DataResponse) => {
    if (response.name === 'NAMESPACE') found = readNamespaces(response, connection.speaksUtf8);
  };
  if (connection.offers('NAMESPACE')) await connection.attempt([syntax('NAMESPACE')], onData(collect));
  return found;
}

export function hasAttribute({ attributes }: Pick<ListedMailbox, 'attributes'>, wanted: string): boolean {
  return attributes.some((attribute) => attribute.toLowerCase() === wanted.toLowerCase());
}

export const isSelectable = (mailbox: Pick<ListedMailbox, 'attributes'>): boolean =>
  !hasAttribute(mailbox, '\\Noselect') && !hasAttribute(mailbox, '\\NonExistent');
