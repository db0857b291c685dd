import { decodeUnlabelled } from '../../mime/charset.js';
import { decodeMailboxName } from '../wire/mailbox-name.js';
import type { DataResponse } from '../wire/parser.js';
import type { ByteString, Value } from '../wire/scanner.js';
import { asBytes, asCount, asDigits, asList, asPairs, asStrings } from './values.js';

export interface ListedMailbox {
  name: string;
  /** The name as the server spells it, which encoding `name` does not always give back. */
  wireName: ByteString;
  delimiter: string | null;
  attributes: string[];
}

export interface MailboxCounts {
  total: number | null;
  unseen: number | null;
  uidNext: number | null;
  uidValidity: number | null;
  highestModseq: string | null;
}

export interface Namespace {
  prefix: string;
  delimiter: string | null;
}

export type Namespaces = Record<'personal' | 'others' | 'shared', Namespace[]>;

// mailbox-list = "(" attributes ")" SP delimiter SP mailbox
export function readList(
  { values: [attributes, delimiter, mailbox] }: DataResponse,
  isUtf8 = false,
): ListedMailbox | undefined {
  if (typeof mailbox !== 'string') return undefined;
  return {
    name: decodeMailboxName(mailbox, isUtf8),
    wireName: mailbox,
    delimiter: asBytes(delimiter) || null,
    attributes: asStrings(attributes),
  };
}

// "STATUS" SP mailbox SP "(" [name SP value *(SP name SP value)] ")"
export function readStatus(
  { values: [mailbox, items] }: DataResponse,
  isUtf8 = false,
): { name: string; counts: MailboxCounts; items: Map<string, Value> } {
  const pairs = asPairs(asList(items));
  const highestModseq = asDigits(pairs.get('HIGHESTMODSEQ'));
  return {
    name: decodeMailboxName(asBytes(mailbox) ?? '', isUtf8),
    items: pairs,
    counts: {
      total: asCount(pairs.get('MESSAGES')),
      unseen: asCount(pairs.get('UNSEEN')),
      uidNext: asCount(pairs.get('UIDNEXT')),
      uidValidity: asCount(pairs.get('UIDVALIDITY')),
      // Zero means that the mailbox keeps no mod-sequences.
      highestModseq: highestModseq === '0' ? null : highestModseq,
    },
  };
}

// "NAMESPACE" SP personal SP others SP shared. Each is NIL, or a list of "(" prefix SP delimiter ")".
export function readNamespaces({ values }: DataResponse, isUtf8 = false): Namespaces {
  const [personal = [], others = [], shared = []] = values.map((group) =>
    asList(group)
      .map(asList)
      .map(([prefix, delimiter]) => ({
        prefix: decodeMailboxName(asBytes(prefix) ?? '', isUtf8),
        delimiter: asBytes(delimiter) || null,
      })),
  );
  return { personal, others, shared };
}

/** Values by entry name, in lower case. Null where an entry has none. */
export type Annotations = Record<string, string | null>;

// "METADATA" SP mailbox SP "(" entry SP value *(SP entry SP value) ")". Without the list, it only tells of a change.
export function readMetadata(
  { values: [mailbox, entries] }: DataResponse,
  isUtf8: boolean,
): { name: string; annotations: Annotations } {
  const pairs = [...asPairs(asList(entries))].filter(([entry]) => entry.startsWith('/'));
  return {
    name: decodeMailboxName(asBytes(mailbox) ?? '', isUtf8),
    annotations: Object.fromEntries(
      pairs.map(([entry, value]) => [entry.toLowerCase(), typeof value === 'string' ? decodeUnlabelled(value) : null]),
    ),
  };
}
