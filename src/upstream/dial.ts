import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { HostAndPort } from '../common/addresses.js';
import { GatewayError, messageOf } from '../common/errors.js';
import { MINUTE } from '../common/units.js';

export class OutOfDescriptors extends GatewayError {
  constructor() {
    super('overloaded', 'This node has no file descriptor left (ulimit -n).', {
      limit: 'ulimit -n',
      retryAfterSeconds: 2,
    });
  }
}

function isOutOfDescriptors(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.some(isOutOfDescriptors);
  return ['EMFILE', 'ENFILE'].includes((error as NodeJS.ErrnoException).code ?? '');
}

/** Opens a TCP connection. Later socket errors do not throw: the caller reads `socket.errored` on `close`. */
export async function dial({ host, port }: HostAndPort, signal: AbortSignal): Promise<Socket> {
  const socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: MINUTE });
  socket.on('error', () => {});
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    signal.throwIfAborted();
    if (isOutOfDescriptors(error)) throw new OutOfDescriptors();
    throw new GatewayError(
      'upstream_unreachable',
      `The mail server cannot be reached: ${messageOf(error)}. Check its host and port.`,
    );
  }
}
