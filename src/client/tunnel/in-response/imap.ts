import { concat, encode, latin1 } from '../../bytes.js';
import { LemonadeError } from '../../errors.js';
import { type Reader, required } from '../../reader.js';
import { SECOND, sleep } from '../../time.js';
import { literalAfter, startOf } from '../imap-lines.js';
import type { Wire } from '../wire.js';
import type { PostResult, PostSession } from './post-session.js';

const CAPABILITY_LIST = /^(?:\* +CAPABILITY|\S+ +[A-Z]+ +\[CAPABILITY) [^\]\r\n]*/i;

function withIdle(line: Uint8Array): Uint8Array {
  const end = CAPABILITY_LIST.test(startOf(line)) && CAPABILITY_LIST.exec(latin1(line))?.[0].length;
  return end ? concat([line.subarray(0, end), encode(' IDLE'), line.subarray(end)]) : line;
}

/** Turns each IMAP command into a POST, and IDLE into long polls. */
export class ImapByPost {
  isOver = false;
  #awaitsData = false;
  /** The size of the literal that the last line sent has announced. */
  #literalSize: number | undefined;

  constructor(
    private readonly wire: Wire,
    private readonly session: PostSession,
    private readonly commands: Reader,
  ) {}

  async run(greeting: PostResult): Promise<void> {
    await this.#deliver(greeting);
    while (!this.isOver) {
      const literal = this.#awaitsData ? this.#literalSize : undefined;
      const line = literal === undefined ? await this.commands.line() : undefined;
      if (literal === undefined && !line) return;
      const idleTag = line && !this.#awaitsData && /^(\S+) +IDLE\s*$/i.exec(startOf(line))?.[1];
      if (idleTag) await this.#idle(idleTag);
      else await this.#deliver(await this.session.post(this.#untilContinuation(line, literal)));
    }
  }

  /** Yields one request body: the command up to its end, or up to a synchronizing literal. */
  async *#untilContinuation(first: Uint8Array | undefined, awaited = 0): AsyncGenerator<Uint8Array> {
    yield* this.commands.exactly(awaited);
    for (let line = first; ; line = undefined) {
      line ??= required(await this.commands.line());
      yield line;
      const literal = literalAfter(line);
      this.#literalSize = literal?.size;
      if (!literal || literal.waits) return;
      yield* this.commands.exactly(literal.size);
    }
  }

  async #idle(tag: string): Promise<void> {
    const { wire } = this;
    await wire.write(wire.incoming, encode('+ idling\r\n'));
    const [done, waiting] = [this.commands.line(), new AbortController()];
    const stop = () => waiting.abort();
    done.then(stop, stop);
    while (!waiting.signal.aborted && !this.isOver) {
      const [began, delivered] = [Date.now(), wire.incoming.end];
      await this.#deliver(await this.session.poll(waiting.signal));
      // Before login a poll returns at once, so polls are paced. The sleep rejects only when the client ends IDLE.
      if (wire.incoming.end === delivered) await sleep(began + SECOND - Date.now(), waiting.signal).catch(() => {});
    }
    if (this.isOver) return;
    const saidDone = /^DONE\s*$/i.test(startOf((await done) ?? new Uint8Array()));
    await wire.write(wire.incoming, encode(`${tag} ${saidDone ? 'OK IDLE ended' : 'BAD IDLE ends with DONE'}\r\n`));
  }

  async #deliver({ reader, awaitsData, failure, refusal }: PostResult): Promise<void> {
    const { wire } = this;
    const deliver = (bytes: Uint8Array) => wire.write(wire.incoming, bytes);
    this.#awaitsData = awaitsData;
    let isAnswered = false;
    for (let line = await reader.line(), isFirst = true; line; line = await reader.line()) {
      const start = isFirst ? startOf(line) : '';
      isAnswered ||= /^[^*]/.test(start);
      this.isOver ||= /^\* BYE\s/i.test(start);
      if (wire.incoming.end > 0 && /^\* PREAUTH\s/i.test(start)) {
        throw new LemonadeError('tunnel_closed', 'The gateway has lost all record of this tunnel.');
      }
      await deliver(isFirst ? withIdle(line) : line);
      const literal = literalAfter(line, isFirst);
      for await (const piece of reader.exactly(literal?.size ?? 0)) await deliver(piece);
      isFirst = !literal;
    }
    if (failure) throw failure;
    // Without a tagged response, only the end of the tunnel ends the caller's wait.
    if (refusal && !isAnswered && !this.isOver) throw refusal;
  }
}
