import type { Readable } from 'node:stream';
import { GatewayError } from '../../common/errors.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';

export type BodyLimit = 'maxLiteral' | 'maxImport' | 'maxJsonBody' | 'maxOutboxBody';

export function checkUploadSize(size: number, limits: Limits, limit: BodyLimit): void {
  if (size > limits[limit]) throw limitError('too_big', 'The request body is too big', limits, limit);
}

/** Yields a request's body, up to its limit. Throws if the client stalls or disconnects, and leaves the socket open. */
export async function* readUpload(body: Readable, limits: Limits, limit: BodyLimit): AsyncGenerator<Buffer> {
  for (let size = 0; ; ) {
    const chunk: Buffer | null = body.destroyed ? null : body.read();
    if (chunk) {
      size += chunk.length;
      checkUploadSize(size, limits, limit);
      yield chunk;
    } else if (body.readableEnded) return;
    else if (body.destroyed) throw new GatewayError('incomplete_upload', 'The upload was cut short.');
    else await moreOf(body, limits);
  }
}

function moreOf(body: Readable, limits: Limits): Promise<void> {
  return new Promise((resolve, reject) => {
    const stop = () => {
      clearTimeout(timer);
      body.off('readable', wake).off('end', wake).off('close', wake);
    };
    const wake = () => {
      stop();
      resolve();
    };
    const timer = setTimeout(() => {
      stop();
      reject(limitError('client_timeout', 'The upload stalled', limits, 'clientTimeout'));
    }, limits.clientTimeout);
    body.on('readable', wake).on('end', wake).on('close', wake);
  });
}
