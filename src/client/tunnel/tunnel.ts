import { concat, encode, toBytes } from '../bytes.js';
import { LemonadeError, reasonOf } from '../errors.js';
import { Reader } from '../reader.js';
import { abortable, onAbort, SECOND } from '../time.js';
import { type Completion, encodeCommand, type ImapResponse, readCompletion, type Value } from './commands.js';
import { runInResponse } from './in-response/run.js';
import { runResumable } from './resumable/run.js';
import type { Transport, Wire } from './wire.js';

// Servers may drop a connection that has been in IDLE for 30 minutes.
const MAX_IDLE_MS = 25 * 60 * SECOND;
// Such as "Still here".
const KEEP_ALIVE_RESPONSE = /^\* +OK(?! +\[)/i;

const closed = () => new LemonadeError('tunnel_closed', 'The tunnel is closed.');

/** One IMAP or SMTP connection. Use either its bytes, or `command` and `idle`. */
export class Tunnel {
  readonly #wire: Wire;
  readonly #reader: Reader;
  readonly #transportDone: Promise<void>;
  #lastQueued: Promise<unknown> = Promise.resolve();
  #commandCount = 0;
  #endIdle: (() => void) | undefined;
  #isIdling = false;
  #undeliveredUpdates: ImapResponse[] = [];

  constructor(wire: Wire) {
    this.#wire = wire;
    this.#reader = new Reader(() => wire.read(wire.incoming));
    this.#transportDone = (wire.transport === 'post' ? runInResponse : runResumable)(wire).then(
      () => {
        wire.incoming.finish();
        wire.fail(closed());
      },
      (error) => wire.fail(error),
    );
  }

  /** The current transport. It may change after a dropped link. */
  get transport(): Transport {
    return this.#wire.transport;
  }

  /** Await each write before the next: it resolves when the send buffer has room. */
  async write(data: string | Uint8Array): Promise<void> {
    const wire = this.#wire;
    if (wire.outgoing.isEnded) throw closed();
    // The bytes are copied, because they may have to be resent.
    await wire.write(wire.outgoing, new Uint8Array(toBytes(data)));
  }

  /** The server's next bytes, from its greeting on. Undefined at the end. */
  read(): Promise<Uint8Array | undefined> {
    return this.#reader.some();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    for (let bytes = await this.read(); bytes; bytes = await this.read()) yield bytes;
  }

  /** Babel's fallback for runtimes without `Symbol.asyncIterator`, such as React Native. */
  '@@asyncIterator'(): AsyncGenerator<Uint8Array> {
    return this[Symbol.asyncIterator]();
  }

  /** Half-closes the tunnel: nothing more is written, but responses still arrive. */
  end(): void {
    this.#wire.outgoing.finish();
  }

  /** Closes the tunnel at once. A command that has had no response may or may not have run. */
  close(): Promise<void> {
    this.#wire.fail(closed());
    return this.#transportDone;
  }

  /**
   * Runs an IMAP command, given without a tag, as in `command('LOGIN ? ?', [user, password])`. NO and BAD throw. Once
   * the command has been sent, the signal stops the wait but not the command.
   */
  async command(text: string, values: Value[] = [], { signal }: { signal?: AbortSignal } = {}): Promise<Completion> {
    const bytes = encodeCommand(text, values);
    // Only AUTHENTICATE sends a continuation request, which `*` cancels. A failed write also fails the command's read.
    const cancel = (line: string) => void (line.startsWith('+') && this.write('*\r\n').catch(() => {}));
    return this.#enqueue(signal, (tag) => this.#run(tag, bytes, cancel));
  }

  /**
   * Waits for updates in the selected mailbox. Returns an empty list if another command is queued, or after 25 minutes.
   */
  async idle({ signal }: { signal?: AbortSignal } = {}): Promise<ImapResponse[]> {
    // Two concurrent calls would keep interrupting each other.
    if (this.#isIdling) throw new LemonadeError('invalid_request', 'Only one idle() may wait at a time.');
    this.#isIdling = true;
    return this.#awaitUpdates(signal).finally(() => {
      this.#isIdling = false;
    });
  }

  #awaitUpdates(signal: AbortSignal | undefined): Promise<ImapResponse[]> {
    return this.#enqueue(signal, async (tag, isLast) => {
      if (this.#undeliveredUpdates.length > 0 || !isLast) return this.#undeliveredUpdates.splice(0);
      let [isIdling, isWanted, isDone] = [false, true, false];
      const step = (staysWanted = false) => {
        isWanted &&= staysWanted;
        if (!isIdling || isWanted || isDone) return;
        isDone = true;
        // A failed write also fails the read of IDLE's response.
        this.write('DONE\r\n').catch(() => {});
      };
      const stop = () => step();
      const [timer, unsubscribe] = [setTimeout(stop, MAX_IDLE_MS), onAbort(signal, stop)];
      this.#endIdle = stop;
      const { responses } = await this.#run(tag, encode('IDLE\r\n'), (line) => {
        isIdling ||= line.startsWith('+');
        step(line.startsWith('+') || KEEP_ALIVE_RESPONSE.test(line));
      }).finally(() => {
        clearTimeout(timer);
        unsubscribe();
        isDone = true;
      });
      const updates = responses.filter(({ text }) => !KEEP_ALIVE_RESPONSE.test(text));
      // The caller has aborted and the server will not repeat these updates, so they are kept for the next `idle()`.
      if (signal?.aborted) this.#undeliveredUpdates = updates;
      return updates;
    });
  }

  #enqueue<Result>(
    signal: AbortSignal | undefined,
    work: (tag: string, isLast: boolean) => Promise<Result>,
  ): Promise<Result> {
    const number = ++this.#commandCount;
    this.#endIdle?.();
    const queued = this.#lastQueued.then(() => {
      if (this.#wire.protocol !== 'imap')
        throw new LemonadeError(
          'not_supported',
          'command() and idle() are for IMAP. Use read() and write() on an SMTP tunnel.',
        );
      if (signal?.aborted) throw reasonOf(signal);
      return work(`t${number}`, number === this.#commandCount);
    });
    // The caller gets the error from the returned promise.
    this.#lastQueued = queued.catch(() => {});
    return abortable(queued, signal);
  }

  async #run(tag: string, command: Uint8Array, onLine: (line: string) => void): Promise<Completion> {
    // The greeting is skipped, because it is not a response to the first command.
    const hasGreeting = this.#wire.incoming.start === 0;
    // Not awaited: the server may refuse while a large literal is still being sent. A failed write also fails the read.
    this.write(concat([encode(`${tag} `), command])).catch((error) => this.#wire.fail(error));
    if (hasGreeting) await this.#reader.line();
    return readCompletion(this.#reader, tag, onLine);
  }
}
