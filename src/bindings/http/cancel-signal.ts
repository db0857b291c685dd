import type { FastifyReply } from 'fastify';
import { CancelSignal } from '../../common/cancel-signal.js';

/** It happens if the client goes away before it has its answer. */
export function cancelSignalOf({ raw }: FastifyReply): CancelSignal {
  const signal = new CancelSignal();
  raw.on('close', () => raw.writableFinished || signal.cancel());
  return signal;
}
