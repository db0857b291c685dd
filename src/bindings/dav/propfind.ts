import type { FastifyReply, FastifyRequest } from 'fastify';
import { invalidRequest } from '../../common/errors.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { streamSummaries } from '../../mail/listing/batches.js';
import { holdsMail, readTree } from '../../mail/mailboxes/tree.js';
import { type MailboxRef, messageNotFound } from '../../mail/open-mailbox.js';
import { DECLARATION } from '../../xml/write.js';
import { contextOf } from '../account/authentication.js';
import { readDavBody } from '../http/xml-body.js';
import { describeCollection } from './collection-properties.js';
import { MESSAGE_PROPERTIES } from './message-properties.js';
import { isDav, sendMultistatus, XML_TYPE } from './multistatus.js';
import { type DavPath, hrefOf } from './paths.js';
import { describer, EVERYTHING, type Wanted, wantedIn } from './properties.js';
import { existing, messageAt } from './resources.js';

const FINITE_DEPTH = `${DECLARATION}<!-- Send Depth: 0 or 1. -->\n<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>\n`;

export function depthOf(given: unknown): '0' | '1' | 'infinity' {
  const depth = `${given ?? 'infinity'}`.trim().toLowerCase();
  if (depth === '0' || depth === '1' || depth === 'infinity') return depth;
  throw invalidRequest('Depth must be 0, 1 or infinity.');
}

async function describeMessages(mailbox: MailboxRef, href: string, wanted: Wanted, uids?: UidSet) {
  const describe = describer(MESSAGE_PROPERTIES, wanted);
  const { batches } = await streamSummaries(mailbox, { uids }, 'envelope', (message) =>
    describe(`${href}${message.summary.uid}.eml`, message),
  );
  return batches;
}

/** PROPFIND (RFC 4918 §9.1). */
export async function propfind(request: FastifyRequest, reply: FastifyReply, place: DavPath): Promise<FastifyReply> {
  const [context, depth] = [contextOf(request), depthOf(request.headers.depth)];
  const body = await readDavBody(reply, context);
  if (body && !isDav(body, 'propfind')) throw invalidRequest('The body must be a propfind, in the namespace DAV:.');
  const wanted = body ? wantedIn(body) : EVERYTHING;
  if (place.file) {
    const { ref, uid } = await messageAt(context, place);
    const batches = await describeMessages(ref, hrefOf(request, place.levels), wanted, UidSet.of([uid]));
    if (Array.isArray(batches) && batches.flat().length === 0) throw messageNotFound(uid);
    return sendMultistatus(reply, batches);
  }
  if (depth === 'infinity') return reply.code(403).type(XML_TYPE).send(FINITE_DEPTH);

  const folder = existing(await readTree(context), place);
  const collections: string[] = [];
  for (const each of [folder, ...(depth === '1' ? folder.children.values() : [])]) {
    // Echoes the request's spelling of the path, since clients look for it in the response.
    const levels = [...place.levels, ...each.levels.slice(place.levels.length)];
    collections.push(await describeCollection(context, each, hrefOf(request, levels), wanted, each === folder));
  }
  const ref = depth === '1' && holdsMail(folder) && { context, name: folder.mailbox.name };
  return sendMultistatus(
    reply,
    [collections],
    ref ? await describeMessages(ref, hrefOf(request, place.levels), wanted) : [],
  );
}
