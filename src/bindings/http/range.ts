import type { FastifyReply } from 'fastify';
import { GatewayError } from '../../common/errors.js';

export type AskedRange = { first: bigint; last: bigint | undefined } | { suffix: bigint };

const lower = (a: bigint, b: bigint): bigint => (a < b ? a : b);

/** Undefined for a malformed or multi-range header, which a server may ignore (RFC 9110 §14.2). */
export function parseRange(header: string | undefined): AskedRange | undefined {
  const [, from, to] = /^\s*bytes\s*=\s*(\d*)\s*-\s*(\d*)\s*$/i.exec(header ?? '') ?? [];
  const [first, last] = [from, to].map((digits) => (digits ? BigInt(digits) : undefined));
  if (first === undefined) return last === undefined ? undefined : { suffix: last };
  return last === undefined || first <= last ? { first, last } : undefined;
}

/** Clamps the range to the size, and sets Content-Range (RFC 9110 §14.4). */
export function fitRange(reply: FastifyReply, asked: AskedRange, size: bigint): { start: bigint; length: bigint } {
  const start = 'suffix' in asked ? size - lower(size, asked.suffix) : asked.first;
  const end = 'suffix' in asked ? size : lower(size, (asked.last ?? size) + 1n);
  reply.header('content-range', `bytes ${start < end ? `${start}-${end - 1n}` : '*'}/${size}`);
  if (start < end) return { start, length: end - start };
  throw new GatewayError('range_not_satisfiable', `The Range is outside the content, which has ${size} bytes.`);
}
