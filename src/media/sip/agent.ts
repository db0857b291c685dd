import { randomUUID } from 'node:crypto';
import sip, { type Message } from 'sip';
import { REASONS, type Refusal, type Status } from '../refusal.js';
import type { Flow } from './transport.js';

/** An incoming request, and the functions that respond to it. */
export interface Incoming {
  request: Message;
  flow: Flow;
  /** The To tag of the responses. For an INVITE, it identifies the call. */
  tag: string;
  trying(): void;
  answer(status: Status, headers?: object, content?: string): void;
}

export interface Handlers {
  /** A thrown error becomes the response. */
  onRequest(incoming: Incoming): Promise<void> | void;
  onAck(ack: Message, flow: Flow): void;
  report(error: unknown): Refusal;
}

// Each transaction is kept for 32 s, to answer retransmissions.
const MAX_TRANSACTIONS = 2000;
const REQUIRED_HEADERS = ['via', 'to', 'from', 'call-id', 'cseq'];
const TRYING = 100;

export const typeOf = ({ headers }: Message): string =>
  /^[^;\s]*/.exec(headers['content-type'] ?? '')?.[0].toLowerCase() ?? '';

/** The SIP transaction layer (RFC 3261 section 17), which retransmits over UDP and drops duplicates. */
export class Agent {
  readonly #layer = sip.makeTransactionLayer({});
  #transactions = 0;

  constructor(private readonly handlers: Handlers) {}

  readonly receive = (message: Message, flow: Flow): void => {
    if (!REQUIRED_HEADERS.every((name) => message.headers[name])) return;
    // The `sip` package keys a transaction by CSeq's method, so a mismatch would select the wrong kind of transaction.
    if (message.method && message.method !== message.headers.cseq.method) return;
    const known = message.method ? this.#layer.getServer(message) : this.#layer.getClient(message);
    known?.message(message);
    if (message.method === 'ACK') this.handlers.onAck(message, flow);
    else if (message.method && !known && this.#transactions < MAX_TRANSACTIONS) void this.#serve(message, flow);
  };

  /** Returns the final status, or undefined after a time-out. */
  sendRequest(request: Message, flow: Flow, timeoutMs: number): Promise<number | undefined> {
    return new Promise((resolve) => {
      const connection = { ...flow, release: () => resolve(undefined) };
      const transaction = this.#layer.createClientTransaction(connection, request, ({ status = 0 }) => {
        if (status >= 200) resolve(status);
      });
      setTimeout(transaction.shutdown, timeoutMs).unref();
    });
  }

  close(): void {
    this.#layer.destroy();
  }

  async #serve(request: Message, flow: Flow): Promise<void> {
    const { via, to, 'record-route': routes = [] } = request.headers;
    // The `sip` package cannot serialise a route whose URI it failed to parse.
    if (routes.some(({ uri }) => !uri)) return;
    const asked = via[0]?.params ?? {};
    Object.assign(asked, { received: flow.address }, 'rport' in asked && { rport: flow.port });
    this.#transactions++;
    const transaction = this.#layer.createServerTransaction(request, { ...flow, release: () => this.#transactions-- });
    const tag = to.params.tag ?? randomUUID();
    const answer: Incoming['answer'] = (status, more, content) => {
      const headers = { ...more, to: { ...to, params: { ...to.params, tag } } };
      transaction.send(sip.makeResponse(request, status, REASONS[status], { headers, content }));
    };
    const trying = () => transaction.send(sip.makeResponse(request, TRYING, 'Trying'));
    try {
      await this.handlers.onRequest({ request, flow, tag, trying, answer });
    } catch (error) {
      const { status, message, retryAfterSeconds } = this.handlers.report(error);
      const retry = retryAfterSeconds === undefined ? {} : { 'retry-after': `${retryAfterSeconds}` };
      answer(status, { warning: `399 media "${message}"`, ...retry });
    }
  }
}
