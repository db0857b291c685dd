import type { SendAttempt } from '../../accounts/send-limiter.js';
import { GatewayError, invalidRequest, isInDoubt } from '../../common/errors.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';
import { DataDecoder, encodeWholeData } from '../../smtp/data.js';
import { checkMessageReply } from '../../smtp/message-reply.js';
import { encodeReply, isSuccess, ownReply, type Reply } from '../../smtp/reply.js';
import { type ClientInput, incompleteUpload, type TurnHost } from '../client-input.js';
import { Refusal } from '../refusal.js';
import type { SmtpLink } from './smtp-link.js';

const BDAT = /^BDAT +(\d{1,15})( +LAST)?$/i;
const OUT_OF_ORDER = ownReply(503, '5.5.1 Send MAIL and at least one accepted RCPT first.');

/** Tracks the mail transaction (RFC 5321 section 3.3). Content is sent only while the server is known to expect it. */
export class Transaction {
  #step: 'none' | 'sender' | 'recipients' | 'chunks' = 'none';
  #size = 0;
  #attempt: SendAttempt | undefined;

  constructor(
    private readonly host: TurnHost & { onRefused(error: GatewayError): void },
    private readonly client: ClientInput,
    private readonly link: SmtpLink,
    private readonly limits: Limits,
  ) {}

  get isOpen(): boolean {
    return this.#step !== 'none';
  }

  /** Call with the reply to any command but those that carry content. */
  trackReply(name: string, reply: Reply): void {
    if (!isSuccess(reply)) return;
    if (name === 'MAIL') [this.#step, this.#size] = ['sender', 0];
    else if (name === 'RCPT' && this.#step === 'sender') this.#step = 'recipients';
    else if (['RSET', 'EHLO', 'HELO'].includes(name)) this.#step = 'none';
  }

  /**
   * MAIL resets any open transaction. Otherwise, after a refused batch, a message could go to the previous one's
   * recipients.
   */
  async begin(line: Buffer): Promise<Reply> {
    await this.#abandon();
    return this.link.connection.command(line);
  }

  async data(allowsBareLf: boolean | undefined): Promise<Buffer> {
    const { client, link } = this;
    await client.refuseIfBatched();
    if (this.#step !== 'recipients') return OUT_OF_ORDER;
    const overLimit = await this.#countMessage();
    if (overLimit) return overLimit;
    const continuation = await link.connection.command('DATA');
    if (continuation.code !== 354) {
      this.#attempt?.end('failed');
      return encodeReply(continuation);
    }
    link.isMidCommand = true;
    await link.show(encodeReply(continuation));
    await client.awaitData();
    const content = encodeWholeData(this.#decoded(new DataDecoder(allowsBareLf)));
    const reply = await this.#logged(link.connection.sendContent(content), true);
    link.isMidCommand = false;
    this.#step = 'none';
    return encodeReply(reply);
  }

  /** Relays BDAT (RFC 3030). A refused chunk's bytes are still read, so that they are not taken for commands. */
  async chunk(line: string, refusal: Buffer | undefined): Promise<Buffer> {
    const [, digits, last] = BDAT.exec(line) ?? [];
    if (!digits) throw Refusal.for(invalidRequest('BDAT takes a size, and may take LAST.'), true);
    const { client, link, limits } = this;
    const [size, limit] = [Number(digits), this.host.isLoggedIn ? 'maxLiteral' : 'maxBeforeLogin'] as const;
    const tooBig = (this.isOpen ? this.#size : 0) + size > limits[limit];
    if (tooBig || size > client.left) {
      await this.#abandon();
      const cut = incompleteUpload(`BDAT announces ${size} bytes, but only ${client.left} follow.`);
      throw Refusal.for(tooBig ? limitError('too_big', 'The message is too big', limits, limit) : cut, true);
    }
    const isOffered = link.connection.extensions.has('CHUNKING');
    const own =
      refusal ?? (isOffered ? await this.#admitChunk() : ownReply(502, '5.5.1 The server has no BDAT. Use DATA.'));
    if (own) {
      for await (const _ of this.#counted('', size));
      return own;
    }
    this.#size += size;
    return this.#afterChunk(
      link.connection.sendContent(this.#counted(`BDAT ${size}${last ? ' LAST' : ''}\r\n`, size)),
      last,
    );
  }

  async chunkByUrl(line: Buffer): Promise<Buffer> {
    const last = / LAST$/i.exec(line.toString('latin1'))?.[0];
    return (await this.#admitChunk()) ?? this.#afterChunk(this.link.connection.command(line), last);
  }

  /** The reply, if the chunk is refused. */
  async #admitChunk(): Promise<Buffer | undefined> {
    if (this.#step === 'recipients') return this.#countMessage();
    return this.#step === 'chunks' ? undefined : OUT_OF_ORDER;
  }

  /** Counts the message against the account's send limit. Returns the reply, if the message is refused. */
  async #countMessage(): Promise<Buffer | undefined> {
    this.#attempt = this.host.exchange.beginSend();
    try {
      await this.#attempt.count();
      return undefined;
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error;
      this.host.onRefused(error);
      await this.#abandon();
      return ownReply(451, `4.7.0 ${error.message}`);
    }
  }

  /** Logs the message's outcome, if this reply decides it. */
  async #logged(replying: Promise<Reply>, isLast: boolean): Promise<Reply> {
    const fail = (error: unknown) => this.#attempt?.end(isLast && isInDoubt(error) ? 'unknown' : 'failed');
    const reply = await replying.catch((error) => {
      fail(error);
      throw error;
    });
    try {
      checkMessageReply(reply, isLast);
      if (isLast) this.#attempt?.end('sent');
    } catch (error) {
      // The client gets the server's own reply.
      fail(error);
    }
    return reply;
  }

  async #afterChunk(replying: Promise<Reply>, last: string | undefined): Promise<Buffer> {
    const reply = await this.#logged(replying, last !== undefined);
    this.#step = last ? 'none' : 'chunks';
    if (!isSuccess(reply)) await this.#abandon();
    return encodeReply(reply);
  }

  /** Resets the transaction, so that later chunks cannot complete a message that lacks one. */
  async #abandon(): Promise<void> {
    if (this.isOpen && this.link.connection.isOpen) await this.link.connection.command('RSET');
    this.#step = 'none';
  }

  async *#counted(line: string, size: number): AsyncGenerator<Buffer> {
    yield Buffer.from(line);
    for (let left = size; left > 0; ) {
      const bytes = await this.client.bytes();
      if (!bytes) throw incompleteUpload(`The input ends ${left} bytes before its chunk does.`);
      this.client.putBack(bytes.subarray(left));
      yield bytes.subarray(0, left);
      left -= bytes.length;
    }
  }

  async *#decoded(decoder: DataDecoder): AsyncGenerator<Buffer> {
    const { client, limits } = this;
    while (!decoder.rest) {
      const bytes = await client.bytes();
      const isWholeRequest = !bytes && this.host.exchange.mode === 'in-response';
      const content = bytes ? decoder.write(bytes) : isWholeRequest ? decoder.end() : undefined;
      if (!content || (!bytes && !decoder.rest))
        throw incompleteUpload('The message does not end with a line that holds a single dot.');
      this.#size += content.length;
      if (this.#size > limits.maxLiteral) throw limitError('too_big', 'The message is too big', limits, 'maxLiteral');
      yield content;
    }
    client.putBack(decoder.rest);
  }
}
