import type { FastifyRequest } from 'fastify';
import type { Limits } from '../../config/settings.js';
import { readXml, type XmlElement } from '../../xml/read.js';
import { contentLengthOf } from './media-types.js';
import { checkUploadSize, readUpload } from './upload.js';

/** `held` is the whole body, if the caller has already read it. */
export function readXmlBody(
  { headers, raw }: FastifyRequest,
  limits: Limits,
  limit: 'maxJsonBody' | 'maxOutboxBody' = 'maxJsonBody',
  held?: Buffer,
): Promise<XmlElement | undefined> {
  checkUploadSize(contentLengthOf(headers) ?? 0, limits, limit);
  const charset = /;\s*charset\s*=\s*"?([\w-]+)/i.exec(headers['content-type'] ?? '')?.[1];
  return readXml(held ? [held] : readUpload(raw, limits, limit), limits, charset);
}
