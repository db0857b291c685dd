import { createHash } from 'node:crypto';
import type { FastifyRequest } from 'fastify';
import type { Reservation } from '../../accounts/memory-budget.js';
import { GatewayError } from '../../common/errors.js';
import { parseJson } from '../../common/json.js';
import type { Spools } from '../../common/spool.js';
import type { MailContext } from '../../mail/context.js';
import type { GivenAttachment } from '../../mail/send/attachment.js';
import { contentLengthOf, contentTypeOf, MESSAGE_TYPE } from '../http/media-types.js';
import { checkUploadSize, readUpload } from '../http/upload.js';
import { readWholeBody } from '../http/whole-body.js';
import { draftCost } from './draft.js';
import { readForm } from './form.js';
import { FORM_TYPE } from './schemas.js';

export interface GivenFields {
  /** Not validated yet. */
  fields: unknown;
  files: GivenAttachment[];
  fingerprint: unknown;
  reservation?: Reservation;
}

/** Reads all of a JSON body or a form. */
export async function readFields(request: FastifyRequest, context: MailContext, spools: Spools): Promise<GivenFields> {
  const [{ headers, raw }, { limits, memory }] = [request, context];
  const length = contentLengthOf(headers);
  if (contentTypeOf(headers) === FORM_TYPE) {
    checkUploadSize(length ?? 0, limits, 'maxLiteral');
    return readForm(headers['content-type'] ?? '', readUpload(raw, limits, 'maxLiteral'), limits, spools, memory);
  }
  const { bytes, reservation } = await readWholeBody(
    raw,
    { limits, memory, buffers: spools.share },
    { length, limit: 'maxOutboxBody', costOf: draftCost },
  );
  if (/^[\w-]+: /.test(bytes.toString('latin1', 0, 80))) {
    throw new GatewayError('unsupported_media_type', `A raw message needs the Content-Type ${MESSAGE_TYPE}.`);
  }
  if (/^\w+=/.test(bytes.toString('latin1', 0, 80))) {
    throw new GatewayError('unsupported_media_type', `A form must be ${FORM_TYPE}. With curl, use -F in place of -d.`);
  }
  const fingerprint = createHash('sha256').update(bytes).digest('base64url');
  return { fields: parseJson(bytes), files: [], fingerprint, reservation };
}
