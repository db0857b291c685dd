import { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import type { Reservation } from '../../accounts/memory-budget.js';
import type { MemoryScope } from '../../accounts/memory-scope.js';
import type { BufferShare } from '../../common/allowance.js';
import { Spool } from '../../common/spool.js';
import { readSized, readWhole, slicesOf } from '../../common/streams.js';
import { KiB, SECOND } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { type BodyLimit, checkUploadSize, readUpload } from './upload.js';

/** Whose budgets a body is counted in. */
export interface BodyHolder {
  limits: Limits;
  memory: MemoryScope;
  buffers: BufferShare;
}

export interface BodyRules {
  /** The Content-Length. */
  length: number | undefined;
  limit: BodyLimit;
  /** The most memory that a body of this size takes, once parsed and in use. */
  costOf(size: number): number;
}

export interface WholeBody {
  bytes: Buffer;
  /** Undefined for a body that is too small to count. */
  reservation?: Reservation;
}

// Parsed, this costs about as much as its connection's own buffers.
const UNCOUNTED_BYTES = 4 * KiB;
// How long an upload may keep memory reserved for bytes that have not arrived.
const MAX_RESERVED_UPLOAD_MS = SECOND;

/** Whether a body of this Content-Length is too small to count in the memory budget. */
export const isUncounted = (length: number | undefined): length is number =>
  length !== undefined && length <= UNCOUNTED_BYTES;

/** For a body that `isUncounted`. Most have arrived with their headers, and then need no timer and no listeners. */
export async function readUncounted(body: Readable, length: number, limits: Limits, limit: BodyLimit): Promise<Buffer> {
  checkUploadSize(length, limits, limit);
  // The length says nothing about a stream that a host application has put in the request's place.
  const hasArrived = body instanceof IncomingMessage && !body.destroyed && length > 0 && body.readableLength === length;
  if (!hasArrived) return readWhole(readUpload(body, limits, limit));
  const bytes = body.read();
  body.resume();
  return bytes;
}

/** Reserves for what a spool holds, and then reads it whole. */
export async function readSpooled(spool: Spool, memory: MemoryScope, costOf: BodyRules['costOf']): Promise<WholeBody> {
  const reservation = spool.size > UNCOUNTED_BYTES ? await memory.reserve(costOf(spool.size)) : undefined;
  return { bytes: await readSized(spool.read(), spool.size), reservation };
}

async function readBySpool(source: AsyncIterable<Buffer>, { memory, buffers }: BodyHolder, { costOf }: BodyRules) {
  const spool = await Spool.from(source, buffers);
  try {
    return await readSpooled(spool, memory, costOf);
  } finally {
    await spool.discard();
  }
}

/** A view in a spool's head would keep the whole allocation alive. */
function* copiesOf(bytes: Buffer): Generator<Buffer> {
  for (const slice of slicesOf(bytes)) yield Buffer.from(slice);
}

/** Reads until the source ends or the time is up. Then `next` is the read that is still pending. */
async function readInTime(source: AsyncIterator<Buffer>, length: number) {
  let bytes = Buffer.allocUnsafe(length);
  let timer: NodeJS.Timeout | undefined;
  let filled = 0;
  let isLate = false;
  let next = source.next();
  const late = new Promise<void>((resolve) => {
    timer = setTimeout(() => {
      isLate = true;
      resolve();
    }, MAX_RESERVED_UPLOAD_MS);
  });
  async function fill(): Promise<void> {
    for (let result = await next; !isLate && !result.done; result = await next) {
      filled += result.value.copy(bytes, filled);
      next = source.next();
    }
  }
  await Promise.race([fill(), late]).finally(() => clearTimeout(timer));
  const arrived = [bytes.subarray(0, filled)];
  // `fill` lives until the pending read ends, and must not keep the allocation alive.
  bytes = Buffer.alloc(0);
  return { arrived, next: isLate ? next : undefined };
}

/**
 * Waits for memory, and then reads a body whole. The client time-out starts only with the reading. A slow upload gives
 * its memory back and goes on into a spool, as does one without a length, and takes its turn once it is complete.
 */
export async function readWholeBody(body: Readable, holder: BodyHolder, rules: BodyRules): Promise<WholeBody> {
  const [{ limits, memory }, { length, limit, costOf }] = [holder, rules];
  if (isUncounted(length)) return { bytes: await readUncounted(body, length, limits, limit) };
  checkUploadSize(length ?? 0, limits, limit);
  const source = readUpload(body, limits, limit);
  if (length === undefined) return readBySpool(source, holder, rules);

  const reservation = await memory.reserve(costOf(length));
  const { arrived, next } = await readInTime(source, length);
  if (!next) return { bytes: arrived[0] as Buffer, reservation };
  async function* whole(pending: Promise<IteratorResult<Buffer>>): AsyncGenerator<Buffer> {
    yield* copiesOf(arrived.pop() as Buffer);
    reservation.release();
    const { done, value } = await pending;
    if (!done) yield value;
    yield* source;
  }
  return readBySpool(whole(next), holder, rules);
}
