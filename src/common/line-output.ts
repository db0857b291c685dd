import { fstatSync, ftruncateSync, writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { KiB, MiB, SECOND } from './units.js';

const MAX_QUEUED_BYTES = 4 * MiB;
const FLUSH_DELAY_MS = 100;
const RETRY_DELAY_MS = 5;
// One write for each line would add about 10% to the time of a small request.
const FILE_BATCH = 8 * KiB;
// A pipe takes up to PIPE_BUF bytes whole or not at all, so processes that share one never mix their lines.
const PIPE_BATCH = 4 * KiB;
// At exit, a reader may pause for the first time, and take the second in all.
const MAX_EXIT_PAUSE_MS = SECOND / 2;
const MAX_EXIT_MS = 3 * SECOND;
const LF = 0x0a;

function countLines(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1)) count++;
  return count;
}

/** A warning in pino's format. */
function noticeOf(dropped: number): Buffer {
  const origin = { level: 40, time: Date.now(), pid: process.pid, hostname: hostname() };
  return Buffer.from(`${JSON.stringify({ ...origin, dropped, msg: 'log lines were dropped' })}\n`);
}

/**
 * Writes lines to a descriptor in batches, and never waits for it. Lines that a reader is too slow for are queued up to
 * a limit. Beyond it, or when a write fails, whole lines are dropped and counted.
 */
export class LineOutput {
  /** Lines dropped since the start. */
  dropped = 0;
  readonly #isFile: boolean;
  readonly #batchLength: number;
  readonly #queue: Buffer[] = [];
  #queuedBytes = 0;
  #batch = '';
  #reported = 0;
  #isOverflowing = false;
  /** How much of the queue's first line has been written, and the size that this gave a file. */
  #begun: { bytes: number; fileSize: number } | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** `unblock` must put a pipe, socket or terminal in non-blocking mode. */
  constructor(
    private readonly fd: number,
    private readonly unblock = () => {},
    private readonly maxQueuedBytes = MAX_QUEUED_BYTES,
  ) {
    this.#isFile = fstatSync(fd).isFile();
    this.#batchLength = this.#isFile ? FILE_BATCH : PIPE_BATCH;
  }

  /** Takes whole lines. */
  write(lines: string): void {
    if (this.#batch.length + lines.length > this.#batchLength) this.flush();
    this.#batch += lines;
    this.#flushIn(FLUSH_DELAY_MS);
  }

  /** Writes a text for people, without the delay of a batch. */
  print(text: string): void {
    this.write(`${text}\n`);
    this.flush();
  }

  /** Writes what the descriptor takes just now. True if it took anything. */
  flush(): boolean {
    this.#enqueueBatch();
    let hasProgressed = false;
    try {
      this.unblock();
      this.#dropRestIfTruncated();
      for (; this.#queue.length > 0; hasProgressed = true) this.#writeFirst();
      this.#isOverflowing = false;
      if (this.dropped > this.#reported) this.#writeNotice();
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') this.#dropQueue();
    }
    if (this.#queue.length > 0 || this.dropped > this.#reported)
      this.#flushIn(hasProgressed ? RETRY_DELAY_MS : FLUSH_DELAY_MS);
    return hasProgressed;
  }

  /** For the process's exit. It blocks, but only while a reader is still taking lines. */
  finish(): void {
    const startedAt = performance.now();
    for (let progressAt = startedAt; ; ) {
      if (this.flush()) progressAt = performance.now();
      const now = performance.now();
      const isOver = now - progressAt > MAX_EXIT_PAUSE_MS || now - startedAt > MAX_EXIT_MS;
      if (this.#queue.length === 0 || this.#isFile || isOver) break;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_DELAY_MS);
    }
    clearTimeout(this.#timer);
    const begun = this.#begun;
    try {
      // The next process to append would otherwise continue the half line that filled the disk.
      if (this.#isFile && begun?.fileSize === this.#fileSize) ftruncateSync(this.fd, begun.fileSize - begun.bytes);
    } catch {
      // There is nowhere left to report it.
    }
  }

  get #fileSize(): number {
    return this.#isFile ? fstatSync(this.fd).size : 0;
  }

  #flushIn(delayMs: number): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.flush();
    }, delayMs).unref();
  }

  #enqueueBatch(): void {
    if (this.#batch === '') return;
    const bytes = Buffer.from(this.#batch);
    this.#batch = '';
    // Dropping goes on until the queue is empty, so that there is one gap, with the notice in its place.
    this.#isOverflowing ||= this.#queuedBytes + bytes.length > this.maxQueuedBytes;
    if (this.#isOverflowing) this.dropped += countLines(bytes);
    else this.#enqueue(bytes);
  }

  #enqueue(bytes: Buffer): void {
    this.#queue.push(bytes);
    this.#queuedBytes += bytes.length;
  }

  #writeFirst(): void {
    const bytes = this.#queue[0] as Buffer;
    this.#advance(bytes, writeSync(this.fd, bytes));
  }

  #advance(first: Buffer, written: number): void {
    this.#queuedBytes -= written;
    if (written === first.length) this.#queue.shift();
    else this.#queue[0] = first.subarray(written);
    const lineStart = first.subarray(0, written).lastIndexOf(LF) + 1;
    const bytes = lineStart > 0 ? written - lineStart : written + (this.#begun?.bytes ?? 0);
    this.#begun = bytes > 0 ? { bytes, fileSize: this.#fileSize } : undefined;
  }

  /** The count stays unreported if this throws. */
  #writeNotice(): void {
    const notice = noticeOf(this.dropped - this.#reported);
    const written = writeSync(this.fd, notice);
    this.#reported = this.dropped;
    this.#enqueue(notice);
    this.#advance(notice, written);
  }

  /** Keeps only the rest of a line that has been begun. */
  #dropQueue(): void {
    const [first] = this.#queue;
    for (const bytes of this.#queue.splice(0)) this.dropped += countLines(bytes);
    this.#queuedBytes = 0;
    if (!first || !this.#begun) return;
    this.#enqueue(first.subarray(0, first.indexOf(LF) + 1));
    this.dropped--;
  }

  /** Truncating the file to free the disk has also removed the start of the line that was begun. */
  #dropRestIfTruncated(): void {
    const [first] = this.#queue;
    if (!first || !this.#begun || this.#fileSize >= this.#begun.fileSize) return;
    this.#advance(first, first.indexOf(LF) + 1);
    this.dropped++;
  }
}

const outputs: { stdout?: LineOutput; stderr?: LineOutput } = {};

/** The process's one writer for that stream. */
export function standardOutput(name: 'stdout' | 'stderr'): LineOutput {
  if (outputs[name]) return outputs[name];
  const stream: { fd: number; _handle?: { setBlocking?(isBlocking: boolean): void } } = process[name];
  // The mode is set before each write, since any process that shares the pipe resets it when it starts or ends. Node has
  // no public call for it. Windows has no such mode.
  const unblock = () => void (process.platform === 'win32' || stream._handle?.setBlocking?.(false));
  const output = new LineOutput(stream.fd, unblock);
  process.once('exit', () => output.finish());
  outputs[name] = output;
  return output;
}
