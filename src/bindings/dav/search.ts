import type { FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { limitError } from '../../config/limit-error.js';
import { streamSummaries } from '../../mail/listing/batches.js';
import { type Folder, holdsMail, readTree, withDescendants } from '../../mail/mailboxes/tree.js';
import { type MailboxRef, readMailbox } from '../../mail/open-mailbox.js';
import { compileFilter } from '../../mail/search/filter.js';
import { findUids } from '../../mail/search/find.js';
import type { XmlElement } from '../../xml/read.js';
import { contextOf } from '../account/authentication.js';
import { readDavBody } from '../http/xml-body.js';
import { type Candidate, comparable, compileCondition, tagIn, textSearchKey } from './condition.js';
import { MESSAGE_PROPERTIES } from './message-properties.js';
import { childOf, isDav, sendMultistatus } from './multistatus.js';
import { type DavPath, davPathIn, hrefOf } from './paths.js';
import { describer, EVERYTHING, wantedIn } from './properties.js';
import { depthOf } from './propfind.js';
import { existing } from './resources.js';

interface Match {
  href: string;
  message: Candidate;
}

const MAX_ORDERS = 10;
const BATCH_SIZE = 1000;

function foldersIn(request: FastifyRequest, query: XmlElement, root: Folder, own: DavPath): Folder[] {
  const scopes = childOf(query, 'from')?.children ?? [undefined];
  const folders = scopes.flatMap((scope) => {
    const href = childOf(scope, 'href')?.text.trim();
    if (scope && !(isDav(scope, 'scope') && href))
      throw invalidRequest('from must contain scope elements, each with an href.');
    const [place, depth] = [href ? davPathIn(request, href) : own, depthOf(childOf(scope, 'depth')?.text)];
    if (place.file) throw invalidRequest('The scope of a search must be a collection.');
    const folder = existing(root, place);
    return depth === 'infinity' ? withDescendants(folder) : depth === '1' ? [folder] : [];
  });
  return [...new Set(folders)];
}

/** A mailbox that could not be counted is left out only if the server says that it is forbidden or gone. */
const mayRead = (ref: MailboxRef): Promise<boolean> =>
  readMailbox(ref, async () => true).catch((error) =>
    hasCode(error, 'not_allowed', 'mailbox_not_found') ? false : Promise.reject(error),
  );

function matchesOf(request: FastifyRequest, where: XmlElement | undefined, folders: Folder[]): AsyncGenerator<Match[]> {
  const [context, texts] = [contextOf(request), new Set<string>()];
  const { keys, test } = where ? compileCondition(where, texts) : { keys: [], test: () => true };
  const searchFor = (q: string) => ({ search: compileFilter({ q }, context.limits.maxNesting) });
  return (async function* () {
    for (const { mailbox, levels } of folders.filter(holdsMail)) {
      if (mailbox.total === null && !(await mayRead({ context, name: mailbox.name }))) continue;
      const [href, containing] = [hrefOf(request, levels), new Map()];
      let mailboxRef: MailboxRef = { context, name: mailbox.name };
      for (const text of texts) {
        mailboxRef = await readMailbox(mailboxRef, async (open): Promise<MailboxRef> => {
          containing.set(text, new Set(await findUids(open, searchFor(textSearchKey(text)))));
          return open.ref;
        });
      }
      const { batches } = await streamSummaries(
        mailboxRef,
        searchFor(keys.join(' ')),
        'envelope',
        ({ ref, summary }) => ({
          ref,
          summary,
          containing,
        }),
      );
      for await (const batch of batches) {
        yield batch.filter(test).map((message) => ({ href: `${href}${message.summary.uid}.eml`, message }));
      }
    }
  })();
}

/** DAV:orderby. A missing property sorts lowest. */
function comparerFor(orders: XmlElement[]): (a: Match, b: Match) => number {
  if (orders.length > MAX_ORDERS) throw invalidRequest(`A search may have ${MAX_ORDERS} orders.`);
  const steps = orders.map((order) => ({
    order,
    read: MESSAGE_PROPERTIES.get(tagIn(order)),
    sign: childOf(order, 'descending') ? -1 : 1,
  }));
  return (...pair) => {
    for (const { order, read, sign } of steps) {
      const [a, b] = pair.map(({ message }) => comparable(read?.(message), order));
      if (a !== b) return a === undefined || (b !== undefined && a < b) ? -sign : sign;
    }
    return 0;
  };
}

function limitIn(query: XmlElement): number {
  const text = childOf(childOf(query, 'limit'), 'nresults')?.text.trim();
  if (text !== undefined && !/^\d+$/.test(text)) throw invalidRequest('nresults must be a whole number.');
  return Number(text ?? Number.POSITIVE_INFINITY);
}

/** SEARCH with the DAV:basicsearch grammar (RFC 5323 §5). */
export async function search(request: FastifyRequest, reply: FastifyReply, place: DavPath): Promise<FastifyReply> {
  const context = contextOf(request);
  const body = await readDavBody(reply, context);
  if (!isDav(body, 'searchrequest')) throw invalidRequest('The body must be a searchrequest, in the namespace DAV:.');
  const query = childOf(body, 'basicsearch');
  if (!query) throw new GatewayError('not_supported', 'The only grammar is DAV:basicsearch.');
  const [select, orders, limit] = [childOf(query, 'select'), childOf(query, 'orderby')?.children ?? [], limitIn(query)];
  const [describe, compare] = [
    describer(MESSAGE_PROPERTIES, select ? wantedIn(select) : EVERYTHING),
    comparerFor(orders),
  ];
  const [where, ...more] = childOf(query, 'where')?.children ?? [];
  if (more.length > 0) throw invalidRequest('where takes one operator. Combine several with <and>.');
  const matches = matchesOf(request, where, foldersIn(request, query, await readTree(context), place));

  async function sorted(): Promise<Match[][]> {
    let kept: Match[] = [];
    for await (const batch of matches) {
      kept = kept.concat(batch);
      if (kept.length > limit) kept = kept.sort(compare).slice(0, limit);
      if (kept.length <= context.limits.maxSortedMessages) continue;
      throw limitError(
        'too_big',
        'Too many messages match to be ordered. Add a limit',
        context.limits,
        'maxSortedMessages',
      );
    }
    return [...inChunks(kept.sort(compare), BATCH_SIZE)];
  }

  async function* described(batches: AsyncIterable<Match[]> | Match[][]): AsyncGenerator<string[]> {
    let left = limit;
    for await (const batch of batches) {
      yield batch.slice(0, left).map(({ href, message }) => describe(href, message));
      left -= batch.length;
      if (left <= 0) return;
    }
  }
  const responses = described(orders.length > 0 ? await sorted() : matches);
  // Awaits the first batch, so that most failures happen before the status is sent.
  const first = await responses.next();
  return sendMultistatus(reply, first.done ? [] : [first.value], responses);
}
