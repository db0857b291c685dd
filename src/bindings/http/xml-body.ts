import { setImmediate } from 'node:timers/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { slicesOf } from '../../common/streams.js';
import { MiB } from '../../common/units.js';
import type { MailContext } from '../../mail/context.js';
import { readXml, type XmlElement } from '../../xml/read.js';
import { holderUntilAnswered } from './body-holder.js';
import { contentLengthOf } from './media-types.js';
import { checkUploadSize } from './upload.js';
import { type BodyHolder, readWholeBody } from './whole-body.js';

// The text is copied on its way to a command, and a body of empty elements is many times its size as a tree.
const costOf = (size: number): number => 7 * size + Math.min(56 * size, 16 * MiB);

/** Lets other requests run between the slices of a large body. */
async function* slicesInTurns(bytes: Buffer): AsyncGenerator<Buffer> {
  for (const slice of slicesOf(bytes)) yield slice.length < bytes.length ? await setImmediate(slice) : slice;
}

/** `held` is the whole body, if the caller has already read it. */
export async function readXmlBody(
  { headers, raw }: FastifyRequest,
  holder: BodyHolder,
  limit: 'maxJsonBody' | 'maxOutboxBody',
  held?: Buffer,
): Promise<XmlElement | undefined> {
  const length = contentLengthOf(headers);
  checkUploadSize(length ?? 0, holder.limits, limit);
  const charset = /;\s*charset\s*=\s*"?([\w-]+)/i.exec(headers['content-type'] ?? '')?.[1];
  const bytes = held ?? (await readWholeBody(raw, holder, { length, limit, costOf })).bytes;
  return readXml(slicesInTurns(bytes), holder.limits, charset);
}

export const readDavBody = (reply: FastifyReply, context: MailContext): Promise<XmlElement | undefined> =>
  readXmlBody(reply.request, holderUntilAnswered(reply, context, context.account.foldedId), 'maxJsonBody');
