import { pipeline, Readable, Transform } from 'node:stream';
import type { Reservation } from '../../accounts/memory-budget.js';
import { GatewayError } from '../../common/errors.js';
import { slicesOf } from '../../common/streams.js';
import { MiB } from '../../common/units.js';
import { binarySizes } from '../../imap/commands/binary.js';
import { protocolError } from '../../imap/failures.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import type { Size } from '../../imap/responses/values.js';
import { decodeTransfer, isEncoded, transferDecoding } from '../../mime/transfer-encoding.js';
import { fetchOne, readMailbox } from '../open-mailbox.js';
import { findBase64Layout, locate } from './base64-layout.js';
import type { Base64Layout } from './known-layouts.js';
import { type ByteRange, type Section, streamSection } from './section.js';

/** The decoded bytes of a message or a part. The caller must read each stream to its end, or destroy it. */
export interface Content {
  /** `size` is undefined if finding it would need decoding the whole content. */
  whole(): Promise<{ size: Size | undefined; content: Readable }>;
  /** Finds the exact size, at some cost, and returns a reader for ranges within it. */
  measure(): Promise<Measured>;
}

export interface Measured {
  size: bigint;
  read(range: ByteRange): Promise<Readable>;
}

interface Stored extends Section {
  part: string;
  encoding: string;
  size: Size | null;
  /** Whether the server's BINARY would give the same bytes. */
  fitsBinary?: boolean;
}

// Up to this size it is fetched in one go, as a short use of the pool, and so never waits behind a large download.
const SMALL_BYTES = MiB;
// The response, its text, the stored bytes and the decoded ones.
const FETCHED_COPIES = 4;

// The callback ignores errors, since `pipeline` destroys `transform` with them and its reader sees that.
const through = (source: Readable, transform: Transform): Readable => pipeline(source, transform, () => {});

/**
 * Exactly `length` bytes after the first `skipped`, or an error. With `stopsEarly`, the rest of the source is not read.
 */
function slice(source: Readable, skipped: number, length: number, stopsEarly = false): Readable {
  let position = -skipped;
  const cut = new Transform({
    transform(chunk: Buffer, _encoding, done) {
      const wasComplete = position >= length;
      if (!wasComplete) this.push(chunk.subarray(Math.max(0, -position), length - position));
      position += chunk.length;
      if (stopsEarly && !wasComplete && position >= length) this.push(null);
      if (!stopsEarly || position < length) done();
    },
    flush: (done) => done(position < length ? protocolError('a part is shorter than its reported size') : null),
  });
  return through(source, stopsEarly ? cut.once('end', () => cut.destroy()) : cut);
}

export interface Loaded {
  bytes: Buffer;
  reservation: Reservation;
}

/** The reservation shrinks to the bytes, and ends when they have been read, or else with the request. */
export function contentInMemory(load: () => Promise<Loaded>): Content {
  async function loadAndShrink() {
    const { bytes, reservation } = await load();
    reservation.tryResize(bytes.length);
    const streamOf = (some: Buffer) =>
      Readable.from(slicesOf(some), { objectMode: false }).once('close', reservation.release);
    return { bytes, streamOf };
  }
  return {
    async whole() {
      const { bytes, streamOf } = await loadAndShrink();
      return { size: bytes.length, content: streamOf(bytes) };
    },
    async measure() {
      const { bytes, streamOf } = await loadAndShrink();
      const read = async ({ start, length }: ByteRange) =>
        streamOf(bytes.subarray(Number(start), Number(start + length)));
      return { size: BigInt(bytes.length), read };
    },
  };
}

async function fetchWhole({ ref, uid, item, part, encoding, size }: Stored): Promise<Loaded> {
  const { memory, limits } = ref.context;
  const most = Math.min(Number(size ?? limits.maxResponseLine), limits.maxResponseLine);
  const reservation = await memory.reserve(FETCHED_COPIES * most);
  const items = await readMailbox(ref, (mailbox) => fetchOne(mailbox, uid, item));
  const bytes = sectionOf(items, part);
  if (bytes === null)
    throw new GatewayError('upstream_refused', 'The mail server returned no content for this message or part.');
  return { bytes: decodeTransfer(Buffer.from(bytes, 'latin1'), encoding), reservation };
}

/** Decodes in the gateway, since with BINARY the server decodes a whole part before it sends the first byte. */
async function decoded(stored: Stored, range?: ByteRange): Promise<Readable> {
  return through((await streamSection(stored, range)).content, transferDecoding(stored.encoding));
}

/** For content of which the server can return a byte range by partial FETCH. */
const byOffset = (section: Section, size: Size): Measured => ({
  size: BigInt(size),
  read: async (range) => slice((await streamSection(section, range)).content, 0, Number(range.length)),
});

const byBase64Layout = (stored: Stored, layout: Base64Layout): Measured => ({
  size: BigInt(layout.decodedSize),
  async read(range) {
    const { lines, skipped } = locate(layout, range);
    return slice(await decoded(stored, lines), skipped, Number(range.length));
  },
});

async function byCounting(stored: Stored): Promise<Measured> {
  let size = 0;
  for await (const chunk of await decoded(stored)) {
    stored.ref.context.signal?.throwIfCancelled();
    size += chunk.length;
  }
  return {
    size: BigInt(size),
    read: async ({ start, length }) => slice(await decoded(stored), Number(start), Number(length), true),
  };
}

async function measureEncoded(stored: Stored): Promise<Measured> {
  const { ref, uid, part, encoding, size } = stored;
  const { account, services } = ref.context;
  // The content under a UID never changes (RFC 9051 §2.3.1.1).
  const identity = JSON.stringify([account.id, ref.name, ref.uidValidity, uid, part, `${size}`]);
  const known = services.base64Layouts.get(identity);
  if (known) return byBase64Layout(stored, known);
  const measured = await readMailbox(ref, async (mailbox): Promise<Measured | undefined> => {
    // Sampling is tried first, since with BINARY the server decodes the whole part on each seek of a media player.
    const layout =
      encoding === 'base64' && typeof size === 'number' ? await findBase64Layout(mailbox, uid, part, size) : undefined;
    if (layout && ref.keepsUids) services.base64Layouts.set(identity, layout);
    if (layout) return byBase64Layout(stored, layout);
    if (!stored.fitsBinary || !mailbox.connection.offers('BINARY')) return undefined;
    const exact = (await binarySizes(mailbox.connection, uid, [part])).get(part);
    return exact === undefined ? undefined : byOffset({ ref, uid, item: `BINARY.PEEK[${part}]` }, exact);
  });
  return measured ?? byCounting(stored);
}

/** RFC822.SIZE may be an estimate, so this fetches the last byte to confirm it. */
async function measureMessage(stored: Stored, size: Size): Promise<Measured> {
  const { ref, uid, item } = stored;
  const last = BigInt(size) - 1n;
  const end = await readMailbox(ref, (mailbox) => fetchOne(mailbox, uid, `${item}<${last}.2>`));
  return sectionOf(end, '', last)?.length === 1 ? byOffset(stored, size) : byCounting(stored);
}

export function contentOf(stored: Stored): Content {
  const { size, encoding } = stored;
  // IMAP2bis cannot fetch from an offset.
  if ((size !== null && size <= SMALL_BYTES) || stored.ref.isNumbered) return contentInMemory(() => fetchWhole(stored));
  if (isEncoded(encoding)) {
    return {
      whole: async () => ({ size: undefined, content: await decoded(stored) }),
      measure: () => measureEncoded(stored),
    };
  }
  return {
    whole: () => streamSection(stored),
    async measure() {
      if (size === null) return byCounting(stored);
      return stored.part === '' ? measureMessage(stored, size) : byOffset(stored, size);
    },
  };
}
