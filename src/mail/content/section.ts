import { finished, Readable } from 'node:stream';
import { acquire } from '../../accounts/acquire.js';
import { Preempted, type UsageKind } from '../../accounts/preemption.js';
import { KiB } from '../../common/units.js';
import { type Download, download } from '../../imap/commands/download.js';
import { protocolError } from '../../imap/failures.js';
import { messageNotFound, openMailbox, type PinnedRef } from '../open-mailbox.js';

export interface ByteRange {
  start: bigint;
  length: bigint;
}

/** Some bytes of one message. */
export interface Section {
  ref: PinnedRef;
  uid: number;
  /** Such as `BODY.PEEK[2]`. */
  item: string;
}

const BUFFER_BYTES = 256 * KiB;

async function begin({ ref, uid, item }: Section, range: ByteRange | undefined, usage: UsageKind): Promise<Download> {
  const { connection, release } = await acquire(ref.context, (each) => openMailbox(each, ref, 'read'), { usage });
  const found = await download(connection, uid, range ? `${item}<${range.start}.${range.length}>` : item, release);
  if (!found) throw messageNotFound(uid);
  return found;
}

/** A download that continues on another connection after the pool has preempted its own. */
class ResumingDownload extends Readable {
  #source: Readable | undefined;
  #delivered = 0n;
  #isWanted = false;

  constructor(
    private readonly section: Section,
    private readonly range: ByteRange,
    first: Readable,
  ) {
    super({ highWaterMark: BUFFER_BYTES });
    // If it fails before it has a reader, the reader gets the error from the destroyed stream.
    this.on('error', () => {}).#follow(first);
  }

  override _read(): void {
    this.#isWanted = true;
    if (this.#source) this.#source.resume();
    else this.#resume().catch((error) => this.destroy(error));
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#source?.destroy();
    done(error);
  }

  #follow(source: Readable): void {
    this.#source = source.on('data', (chunk: Buffer) => {
      this.#delivered += BigInt(chunk.length);
      this.#isWanted = false;
      if (!this.push(chunk)) source.pause();
    });
    finished(source, (error) => {
      this.#source = undefined;
      if (!error) this.push(null);
      else if (!(error instanceof Preempted)) this.destroy(error);
      else if (this.#isWanted) this._read();
    });
  }

  async #resume(): Promise<void> {
    const rest = { start: this.range.start + this.#delivered, length: this.range.length - this.#delivered };
    const { size, content } = await begin(this.section, rest, 'resumed');
    if (this.destroyed || size !== rest.length) content.destroy();
    else this.#follow(content);
    if (size !== rest.length) throw protocolError('a message changed its size');
  }
}

/** The caller must read the content to its end, or destroy it. */
export async function streamSection(section: Section, range?: ByteRange): Promise<Download> {
  const { size, content } = await begin(section, range, 'long');
  return { size, content: new ResumingDownload(section, { start: range?.start ?? 0n, length: size }, content) };
}
