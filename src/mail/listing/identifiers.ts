import { sha256Text } from '../../common/sha256.js';
import { HOUR } from '../../common/units.js';
import { probeGuids } from '../../imap/commands/mailbox-id.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { asBytes, asList } from '../../imap/responses/values.js';
import { decodeMailboxName } from '../../imap/wire/mailbox-name.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { type Links, linksIn } from '../../mime/links.js';
import type { Upstream } from '../../upstream/upstream.js';
import type { OpenMailbox } from '../open-mailbox.js';

export const IDENTIFIERS = ['id', 'threadId', 'references', 'labels'] as const;

export type IdentifierName = (typeof IDENTIFIERS)[number];

/** What identifies and groups a message beyond its mailbox. Null where the server does not tell. */
export interface Identifiers {
  id: string | null;
  threadId: string | null;
  references: string[] | null;
  labels: string[] | null;
  /** For threading in the gateway, where the headers were fetched. It is never shown. */
  links?: Links;
}

/** How to get identifiers from one server. */
export interface IdentifierReader {
  /** To add to a FETCH. */
  items: string[];
  hasAll(fetched: FetchedItems): boolean;
  read(fetched: FetchedItems): Identifiers;
}

export const LINK_HEADERS = 'BODY.PEEK[HEADER.FIELDS (MESSAGE-ID IN-REPLY-TO REFERENCES)]';

// An upstream may be replaced by other software while the gateway runs.
const PROBE_LIFETIME = HOUR;
const THREAD_ID_LENGTH = 22;

const probes = new WeakMap<Upstream, { hasGuids: boolean; until: number }>();

async function hasGuids({ ref, connection }: OpenMailbox): Promise<boolean> {
  const { upstream } = ref.context.account;
  const known = probes.get(upstream);
  if (known && Date.now() < known.until) return known.hasGuids;
  const hasGuids = await probeGuids(connection);
  if (hasGuids !== undefined) probes.set(upstream, { hasGuids, until: Date.now() + PROBE_LIFETIME });
  return hasGuids ?? false;
}

// Servers echo the field list in different forms, so the item is found by its prefix.
const linkItemIn = (fetched: FetchedItems) => [...fetched].find(([name]) => name.startsWith('BODY[HEADER.FIELDS'));

/** Undefined if the response lacks `LINK_HEADERS`. */
export function linksOf(fetched: FetchedItems): Links | undefined {
  const item = linkItemIn(fetched);
  return item && linksIn(asBytes(item[1]) ?? '');
}

/** The id of a thread that begins at `root`. The hash has no key, so that it is the same on every node and after a restart. */
export const threadIdOf = (root: unknown): string => sha256Text(JSON.stringify(root)).slice(0, THREAD_ID_LENGTH);

function derivedThreadId({ ancestors, messageId }: Links, fetched: FetchedItems): string {
  // Nothing can answer a message without an id, so it is named by what a move leaves as it is.
  const root = ancestors[0] ??
    messageId ?? [fetched.get('RFC822.SIZE'), fetched.get('ENVELOPE') ?? linkItemIn(fetched)?.[1]];
  return threadIdOf(root);
}

/** RFC 8474 §5 puts its ids in parentheses. Gmail's are 64-bit numbers, which stay text. */
function idIn(fetched: FetchedItems, item: string | undefined): string | null {
  const value = item === undefined ? undefined : fetched.get(item);
  return asBytes(Array.isArray(value) ? value[0] : value) || null;
}

/** The items that give a message's id and its thread's id on this server. */
async function idItemsOf(mailbox: OpenMailbox, wantsId: boolean): Promise<{ id?: string; threadId?: string }> {
  const { connection } = mailbox;
  if (connection.offers('X-GM-EXT-1')) return { id: 'X-GM-MSGID', threadId: 'X-GM-THRID' };
  if (connection.offers('OBJECTID')) return { id: 'EMAILID', threadId: 'THREADID' };
  return wantsId && !connection.isImap2bis && (await hasGuids(mailbox)) ? { id: 'X-GUID' } : {};
}

export async function identifierReader(
  mailbox: OpenMailbox,
  wanted: readonly IdentifierName[],
): Promise<IdentifierReader> {
  const { connection } = mailbox;
  const own = await idItemsOf(mailbox, wanted.includes('id'));
  // Taken now, since `read` may run after the connection has been released.
  const { guard } = connection;
  const isShown = (label: string) => guard?.shows(label === '\\Inbox' ? 'INBOX' : label) ?? true;
  const byField = {
    ...own,
    references: undefined,
    labels: connection.offers('X-GM-EXT-1') ? 'X-GM-LABELS' : undefined,
  };
  const named = wanted.flatMap((field) => byField[field] ?? []);
  // THREADID may be NIL (RFC 8474 §5.2).
  const mayDerive = wanted.includes('threadId') && own.threadId !== 'X-GM-THRID';
  const needsHeaders = (mayDerive || wanted.includes('references')) && !connection.isImap2bis;
  return {
    items: needsHeaders ? [...named, LINK_HEADERS] : named,
    hasAll: (fetched) => named.every((name) => fetched.has(name)) && (!needsHeaders || Boolean(linkItemIn(fetched))),
    read(fetched) {
      const [links, labels] = [linksOf(fetched), fetched.get('X-GM-LABELS')];
      return {
        id: idIn(fetched, own.id),
        threadId: idIn(fetched, own.threadId) ?? (links && mayDerive ? derivedThreadId(links, fetched) : null),
        references: links?.references.map((id) => `<${decodeUnlabelled(id)}>`) ?? null,
        // A label is a mailbox name, so an unquoted NIL is one too.
        labels: labels
          ? asList(labels)
              .map((label) => decodeMailboxName(asBytes(label) ?? 'NIL', connection.speaksUtf8))
              .filter(isShown)
          : null,
        links,
      };
    },
  };
}
