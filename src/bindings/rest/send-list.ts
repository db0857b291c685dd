import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import type { TSchema } from 'typebox';
import { toJson } from '../../common/json.js';
import { sha256Text } from '../../common/sha256.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import { type EtagScope, etagOf, matchesEtag } from '../account/etag.js';
import { chooseType, JSON_TYPE, LEMONADE_TYPE, NDJSON_TYPE } from '../http/media-types.js';
import { BYTES, noContent } from '../http/schemas.js';
import { sendStream } from '../http/send-stream.js';

export const LIST_TYPES = [JSON_TYPE, NDJSON_TYPE, LEMONADE_TYPE] as const;

export type ListType = (typeof LIST_TYPES)[number];

export interface List {
  scope: EtagScope;
  /** The field of the JSON document that holds the items. */
  name: string;
  /** The document's other fields. */
  about?: object;
  /** Sent as fields in JSON, and as headers in the other media types. */
  paging?: { matched?: number; next: string | null };
  /** Each item as `writerFor` gives it. */
  batches: AsyncIterable<string[]> | string[][];
}

export function writerFor<Item>(
  type: ListType,
  asJson: (item: Item) => string,
  asImap: (item: Item) => ByteString,
): (item: Item) => string {
  return type === LEMONADE_TYPE ? asImap : asJson;
}

export const chooseListType = (reply: FastifyReply): ListType => chooseType(reply, LIST_TYPES);

export const NOT_MODIFIED = { 304: noContent('`If-None-Match` matches the current ETag.') };

export const listResponse = (description: string, document: TSchema, line: TSchema) => ({
  description: `${description} NDJSON has one item on each line, and \`${LEMONADE_TYPE}\` is untagged IMAP responses.`,
  content: { [JSON_TYPE]: { schema: document }, [NDJSON_TYPE]: { schema: line }, [LEMONADE_TYPE]: { schema: BYTES } },
});

async function* render(type: ListType, list: List): AsyncGenerator<string | Buffer> {
  let separator = '';
  if (type === JSON_TYPE) yield toJson({ ...list.about, ...list.paging, [list.name]: [] }).slice(0, -']}'.length);
  for await (const batch of list.batches) {
    if (batch.length === 0) continue;
    if (type === LEMONADE_TYPE) yield Buffer.from(batch.join(''), 'latin1');
    else yield type === NDJSON_TYPE ? `${batch.join('\n')}\n` : separator + batch.join(',');
    separator = ',';
  }
  if (type === JSON_TYPE) yield ']}\n';
}

/** Streams a list whose batches are still to be fetched. A complete list is sent whole, with an ETag. */
export async function sendList(reply: FastifyReply, type: ListType, list: List): Promise<never> {
  reply.type(type === LEMONADE_TYPE ? type : `${type}; charset=utf-8`);
  const { matched, next } = list.paging ?? {};
  if (type !== JSON_TYPE && list.paging)
    reply.headers({
      ...(matched !== undefined && { 'lemonade-matched': matched }),
      ...(next && { link: `<${next}>; rel="next"` }),
    });
  const pieces = render(type, list);
  if (!Array.isArray(list.batches)) return sendStream(reply, Readable.from(pieces, { objectMode: false }));

  const whole: Buffer[] = [];
  for await (const piece of pieces) whole.push(Buffer.from(piece));
  const body = Buffer.concat(whole);
  const etag = etagOf(list.scope, list.paging, sha256Text(body));
  const isKnown = matchesEtag(reply.header('etag', etag).request.headers['if-none-match'], etag);
  return (isKnown ? reply.code(304).send() : reply.send(body)) as never;
}
