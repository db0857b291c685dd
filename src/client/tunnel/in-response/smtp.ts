import { latin1 } from '../../bytes.js';
import { type Reader, required } from '../../reader.js';
import { startOf } from '../imap-lines.js';
import type { Wire } from '../wire.js';
import type { PostResult, PostSession } from './post-session.js';

const CR = 13;
const endsInCrlf = (line: Uint8Array): boolean => line[line.length - 2] === CR;

/** Turns each SMTP command, and each message, into a POST. */
export class SmtpByPost {
  isOver = false;

  constructor(
    private readonly wire: Wire,
    private readonly session: PostSession,
    private readonly commands: Reader,
  ) {}

  async run(greeting: PostResult): Promise<void> {
    await this.#deliver(greeting);
    while (!this.isOver) {
      const line = await this.commands.line();
      if (!line) return;
      const code = await this.#deliver(await this.session.post(this.#withChunk(line)));
      if (code === '354') await this.#deliver(await this.session.post(this.#message(!endsInCrlf(line))));
    }
  }

  async *#withChunk(line: Uint8Array): AsyncGenerator<Uint8Array> {
    yield line;
    yield* this.commands.exactly(Number(/^\s*BDAT +(\d{1,15})\b/i.exec(startOf(line))?.[1] ?? 0));
  }

  /**
   * Reads a DATA message. As in the gateway, a dot between bare LFs ends it only if the DATA line ended in a bare LF.
   */
  async *#message(allowsBareLf: boolean): AsyncGenerator<Uint8Array> {
    for (let followsCrlf = true; ; ) {
      const line = required(await this.commands.line());
      yield line;
      const text = latin1(line.subarray(0, 4));
      if (allowsBareLf ? /^\.\r?\n/.test(text) : followsCrlf && text === '.\r\n') return;
      followsCrlf = endsInCrlf(line);
    }
  }

  /** Passes the replies to the tunnel's reader, and returns the last reply's code. */
  async #deliver({ reader, failure }: PostResult): Promise<string> {
    let code = '';
    for (let line = await reader.line(); line; line = await reader.line()) {
      code = latin1(line.subarray(0, 3));
      await this.wire.write(this.wire.incoming, line);
    }
    this.isOver = code === '221' || code === '421';
    if (failure) throw failure;
    return code;
  }
}
