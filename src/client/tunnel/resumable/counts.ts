import { LemonadeError } from '../../errors.js';
import type { Wire } from '../wire.js';

/** What either side of `lemonade.v1` tells the other. docs/resuming.md describes the protocol. */
export interface ControlMessage {
  received: number;
  token?: string;
  end?: number;
  ping?: boolean;
}

const protocolError = () => new LemonadeError('unexpected_answer', "The gateway's count of the bytes cannot be right.");

/** Bytes that have come before are dropped. */
export function receiveBytes({ incoming }: Wire, bytes: Uint8Array, offset: number): void {
  if (offset > incoming.end) throw protocolError();
  incoming.push(bytes.subarray(incoming.end - offset));
}

export function receiveControl({ incoming, outgoing }: Wire, { received, end }: ControlMessage): void {
  if (!(received <= outgoing.end)) throw protocolError();
  outgoing.dropUpTo(received);
  if (end === incoming.end) incoming.finish();
}
