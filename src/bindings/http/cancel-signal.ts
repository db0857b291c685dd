import type { FastifyReply } from 'fastify';
import { CancelSignal } from '../../common/cancel-signal.js';

/** Fires if the client disconnects before the response is complete. */
export function cancelSignalOf({ raw }: FastifyReply): CancelSignal {
  const signal = new CancelSignal();
  // A host application's hooks may have taken a while.
  if (raw.destroyed) signal.cancel();
  else raw.on('close', () => raw.writableFinished || signal.cancel());
  return signal;
}
