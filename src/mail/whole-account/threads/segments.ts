import type { PinnedRef } from '../../open-mailbox.js';
import { compareTimes, isUnreadable, keysOf, type LinkRow, type Time, timeOf } from './link-rows.js';

// How a mailbox's link rows are stored in the index. docs/formats.md describes the entries.

/** A range of UIDs whose rows are one entry, so that a request reads only those that it needs. */
export interface Segment {
  first: number;
  last: number;
  count: number;
  /** The earliest time of receipt. */
  oldest: number;
  newest: Time;
  hasUnreadable?: true;
}

/** The segments adjoin, and begin at UID 1. */
export interface Directory {
  segments: Segment[];
  /** When all segments were last written, in milliseconds. */
  renewedAt: number;
}

export const DIRECTORY = 'conversations';
export const SEGMENT_SIZE = 2000;

const KEY_BYTES = 4;

export function describeSegment(first: number, last: number, rows: LinkRow[]): Segment {
  const times = rows.map(timeOf).sort(compareTimes);
  const span = { oldest: times[0]?.[0] ?? 0, newest: times.at(-1) ?? [0, 0] };
  return { first, last, count: rows.length, ...span, ...(rows.some(isUnreadable) && { hasUnreadable: true }) };
}

/** The low 32 bits of the rows' keys, sorted. It tells which segments are worth reading, at a fraction of their size. */
export function keyFilterOf(rows: LinkRow[]): Buffer {
  const keys = Uint32Array.from(new Set(rows.flatMap(keysOf))).sort();
  const filter = Buffer.alloc(keys.length * KEY_BYTES);
  for (const [index, key] of keys.entries()) filter.writeUInt32BE(key, index * KEY_BYTES);
  return filter;
}

export function mayHold(filter: Buffer, key: number): boolean {
  const wanted = key >>> 0;
  for (let low = 0, high = filter.length / KEY_BYTES; low < high; ) {
    const middle = (low + high) >>> 1;
    const found = filter.readUInt32BE(middle * KEY_BYTES);
    if (found === wanted) return true;
    if (found < wanted) low = middle + 1;
    else high = middle;
  }
  return false;
}

/** `isWhole` is false if the entry is missing, or another node has left it at a different state. */
export async function readRows(ref: PinnedRef, { first, last, count }: Segment) {
  const kind = `${DIRECTORY}.rows.${first}`;
  const entry = await ref.context.services.index.read<{ last: number; rows: LinkRow[] }>(ref, kind);
  const rows = entry?.rows.filter(([uid]) => uid <= last) ?? [];
  return { rows, isWhole: entry !== undefined && entry.last >= last && rows.length === count };
}

export function readKeyFilter(ref: PinnedRef, { first, last, count }: Segment): Promise<Buffer | undefined> {
  const [{ index }, kind] = [ref.context.services, `${DIRECTORY}.keys.${first}`];
  return index.readShared(ref, `${kind}.${last}.${count}`, async () => {
    const entry = await index.read<{ last: number; keys: string }>(ref, kind);
    return entry && entry.last >= last ? Buffer.from(entry.keys, 'base64') : undefined;
  });
}

export async function writeKeyFilter(ref: PinnedRef, segment: Segment, filter: Buffer): Promise<void> {
  // An unreadable message may gain keys, which a stored filter would hide.
  if (segment.hasUnreadable) return;
  const entry = { last: segment.last, keys: filter.toString('base64') };
  await ref.context.services.index.write(ref, `${DIRECTORY}.keys.${segment.first}`, entry);
}

export const writeRows = (ref: PinnedRef, { first, last }: Segment, rows: LinkRow[]): Promise<void> =>
  ref.context.services.index.write(ref, `${DIRECTORY}.rows.${first}`, { last, rows });
