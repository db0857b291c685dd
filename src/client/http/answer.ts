import type { Problem } from '../api.generated.js';
import { concat, decode } from '../bytes.js';
import { LemonadeError } from '../errors.js';
import type { Exchange, RawAnswer } from './exchange.js';

/** A response whose headers have arrived. It must be read to its end, or cancelled. */
export class Answer {
  readonly status: number;
  readonly header: RawAnswer['header'];

  constructor(
    private readonly raw: RawAnswer,
    readonly exchange: Exchange,
  ) {
    this.status = raw.status;
    this.header = raw.header;
  }

  readonly nextChunk = async (): Promise<Uint8Array | undefined> => {
    const chunk = await this.exchange.waitFor(this.raw.nextChunk);
    if (!chunk) this.exchange.end();
    return chunk;
  };

  hasType(type: string): boolean {
    return this.header('content-type')?.startsWith(type) ?? false;
  }

  async bytes(): Promise<Uint8Array> {
    const chunks: Uint8Array[] = [];
    for (let chunk = await this.nextChunk(); chunk; chunk = await this.nextChunk()) chunks.push(chunk);
    return concat(chunks);
  }

  /** Cancels the response if the iteration ends early. */
  async *chunks(): AsyncGenerator<Uint8Array<ArrayBuffer>> {
    try {
      for (let chunk = await this.nextChunk(); chunk; chunk = await this.nextChunk())
        yield chunk as Uint8Array<ArrayBuffer>;
    } finally {
      this.cancel();
    }
  }

  /** Throws unless this is a success, and of the media type if one is given. */
  async checked(type?: string): Promise<this> {
    if (this.status >= 300 || (type && !this.hasType(type))) throw await this.failure();
    return this;
  }

  /** Parses the JSON body, or returns undefined for a 204. Throws for any other response. */
  async json<Result>(): Promise<Result> {
    if (this.status >= 300 || (this.status !== 204 && !this.hasType('application/json'))) throw await this.failure();
    return this.#parsed();
  }

  cancel(): void {
    this.exchange.end(new LemonadeError('network_error', 'The request was cancelled.'));
  }

  /** Builds the error for a failed or unexpected response. */
  async failure(): Promise<LemonadeError> {
    const { status } = this;
    const problem = this.hasType('application/problem+json') ? await this.#parsed<Problem>() : undefined;
    this.cancel();
    return problem
      ? new LemonadeError(problem.code, problem.detail, status, problem)
      : new LemonadeError('unexpected_answer', `The HTTP ${status} response did not come from the gateway.`, status);
  }

  async #parsed<Result>(): Promise<Result> {
    const text = decode(await this.bytes());
    try {
      return this.status === 204 ? (undefined as Result) : JSON.parse(text);
    } catch {
      // Behind an HTTP/1.0 proxy, invalid JSON is the only sign of a truncated body.
      throw new LemonadeError('network_error', 'The answer was cut short.');
    }
  }
}
