import { concat, encode } from '../../bytes.js';
import { type ErrorCode, LemonadeError } from '../../errors.js';
import type { Answer } from '../../http/answer.js';
import { type Call, Gateway } from '../../http/gateway.js';
import { isDuplex } from '../../http/runtime.js';
import { Reader } from '../../reader.js';
import { onAbort, retrying, SECOND } from '../../time.js';
import { TUNNEL_HEADERS, WINDOW, type Wire } from '../wire.js';

export interface PostResult {
  /** Whether the response ends in a continuation request: `+`, 334 or 354. */
  awaitsData: boolean;
  /** Set if the connection's state was lost, which ends the tunnel. */
  failure: LemonadeError | undefined;
  /** Set if the gateway refused the command, and left the connection usable. */
  refusal: LemonadeError | undefined;
  reader: Reader;
}

// These errors refuse one command, and leave the connection usable.
const NON_FATAL_CODES = ['too_big', 'too_many_failed_logins', 'too_many_requests', 'login_failed', 'not_allowed'];

// A submission server may take ten minutes to accept a message.
const STREAMED_TIMEOUT_MS = 660 * SECOND;

/** One in-response tunnel. Requests carry `Lemonade-Sequence`, so a retry after a dropped link runs only once. */
export class PostSession {
  readonly #gateway: Gateway;
  // Other tunnels may share the session.
  readonly #name = Math.random().toString(36).slice(2);
  #sequence = 0;
  #ownsSession = false;
  #hasBegun = false;

  constructor(private readonly wire: Wire) {
    this.#gateway = new Gateway({ ...wire.gateway.options, token: wire.gateway.token });
  }

  async open(): Promise<PostResult> {
    const result = await this.#send({});
    this.#hasBegun = true;
    return result;
  }

  /** If `body` throws, the gateway runs nothing of it. */
  async post(body: AsyncGenerator<Uint8Array>): Promise<PostResult> {
    const held: Uint8Array[] = [];
    let size = 0;
    for (let next = await body.next(); !next.done; next = await body.next()) {
      held.push(next.value);
      size += next.value.length;
      if (size > WINDOW && isDuplex(this.#gateway.runtime)) return this.#stream(held, body);
    }
    const { timeouts, signal } = this.wire;
    const { streams, XMLHttpRequest } = this.#gateway.runtime;
    const headers = { 'lemonade-sequence': `${++this.#sequence}` };
    // The progress listener selects XMLHttpRequest where fetch cannot stream, so a long download does not time out.
    const call = { body: concat(held), headers, onDownloadProgress() {} };
    // A retry just joins a first attempt that is still running, so the time-out can be short.
    const send = () =>
      this.#send({ ...call, timeoutMs: streams || XMLHttpRequest ? 3 * timeouts.responseTimeoutMs : undefined });
    return retrying(() => timeouts.poll(send), signal);
  }

  /**
   * Long-polls until `stop` aborts. It then repeats the sequence without waiting, to fetch any updates that had
   * arrived.
   */
  poll(stop: AbortSignal): Promise<PostResult> {
    const { timeouts, signal } = this.wire;
    const headers = { 'lemonade-sequence': `${++this.#sequence}` };
    const wait = async (timeoutMs: number) => {
      const own = new AbortController();
      const unsubscribers = [stop, signal].map((each) => onAbort(each, () => own.abort()));
      const unsubscribe = () => unsubscribers.map((each) => each());
      return this.#send({ headers: { ...headers, ...timeouts.preferHeader }, timeoutMs, signal: own.signal }).finally(
        unsubscribe,
      );
    };
    const fetchRest = () => this.#send({ headers });
    return retrying(
      () => timeouts.poll(wait).catch((error) => (stop.aborted ? fetchRest() : Promise.reject(error))),
      signal,
    );
  }

  /** Logs out, so that no sealed password or connection outlives the tunnel. If this fails, both expire on the gateway. */
  async close(isLoggedOut: boolean): Promise<void> {
    const gateway = this.#gateway;
    const timeoutMs = 2 * SECOND;
    const body = encode(this.wire.protocol === 'imap' ? 'z LOGOUT\r\n' : 'QUIT\r\n');
    const cleanup = this.#ownsSession
      ? gateway.token &&
        gateway.send('DELETE', gateway.urlOf('/session'), { timeoutMs }).then((answer) => answer.bytes())
      : this.#hasBegun && !isLoggedOut && this.#send({ body, timeoutMs, signal: undefined });
    await Promise.resolve(cleanup).catch(() => {});
  }

  /** Streams a large body. It is not buffered and cannot be retried, so it has no sequence. */
  async #stream(held: Uint8Array[], rest: AsyncGenerator<Uint8Array>): Promise<PostResult> {
    const result = await this.#send({
      body: { next: async () => (held.length > 0 ? { value: held.shift() as Uint8Array } : rest.next()) },
      timeoutMs: STREAMED_TIMEOUT_MS,
    });
    // After an early refusal, the rest of the command is discarded, so that it is not read as the next command.
    for await (const _ of rest);
    return result;
  }

  async #send(call: Call): Promise<PostResult> {
    const headers = {
      ...TUNNEL_HEADERS,
      'lemonade-mode': 'in-response',
      'lemonade-tunnel': this.#name,
      ...call.headers,
    };
    const { path, signal } = this.wire;
    return this.#resultOf(await this.#gateway.send('POST', this.#gateway.urlOf(path), { signal, ...call, headers }));
  }

  async #resultOf(answer: Answer): Promise<PostResult> {
    const { status } = answer;
    if (answer.header('lemonade-mode') !== 'in-response' || !answer.hasType('text/plain')) throw await answer.failure();
    // A replayable response is delivered only once complete, so a retry repeats no bytes. A streamed one cannot be
    // replayed.
    const whole = answer.header('lemonade-status') ? [await answer.bytes()] : undefined;
    answer.exchange.timeoutMs = STREAMED_TIMEOUT_MS;
    const [token, code] = [answer.header('lemonade-token'), answer.header('lemonade-error')];
    if (token !== null) [this.#gateway.token, this.#ownsSession] = [token || undefined, true];
    const error = code ? new LemonadeError(code as ErrorCode, `The tunnel has ended: ${code}.`, status) : undefined;
    const isFatal = code && !NON_FATAL_CODES.includes(code);
    return {
      awaitsData: status === 202,
      failure: isFatal ? error : undefined,
      refusal: isFatal ? undefined : error,
      reader: new Reader(whole ? async () => whole.pop() : answer.nextChunk),
    };
  }
}
