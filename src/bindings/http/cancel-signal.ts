import type { FastifyReply } from 'fastify';
import { CancelSignal } from '../../common/cancel-signal.js';

/** Fires if the client disconnects before the response is complete. */
export function cancelSignalOf({ raw }: FastifyReply): CancelSignal {
  const signal = new CancelSignal();
  raw.on('close', () => raw.writableFinished || signal.cancel());
  return signal;
}
