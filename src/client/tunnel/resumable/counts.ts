import { LemonadeError } from '../../errors.js';
import type { Wire } from '../wire.js';

/** A `lemonade.v1` control message. docs/resuming.md describes the protocol. */
export interface ControlMessage {
  received: number;
  token?: string;
  end?: number;
  ping?: boolean;
}

const protocolError = () => new LemonadeError('unexpected_answer', 'The gateway sent an invalid byte count.');

/** Accepts the gateway's bytes at `offset`. Duplicates are dropped. */
export function receiveBytes({ incoming }: Wire, bytes: Uint8Array, offset: number): void {
  if (offset > incoming.end) throw protocolError();
  incoming.push(bytes.subarray(incoming.end - offset));
}

export function receiveControl({ incoming, outgoing }: Wire, { received, end }: ControlMessage): void {
  if (!(received <= outgoing.end)) throw protocolError();
  outgoing.dropUpTo(received);
  if (end === incoming.end) incoming.finish();
}
