import type { Message } from 'sip';
import { Sleeper } from '../../common/sleeper.js';
import type { Agent, Incoming } from './agent.js';
import type { Flow } from './transport.js';

export const SDP_TYPE = 'application/sdp';
export const METHODS = 'INVITE, ACK, CANCEL, BYE, INFO, OPTIONS';

// RFC 3261's T1 and T2.
const FIRST_RETRANSMIT_MS = 500;
const MAX_RETRANSMIT_MS = 4000;
const DIALOG_GONE_STATUSES = [undefined, 408, 481];

/** The SIP side of one call. */
export class Dialog {
  #flow: Flow;
  readonly #retransmit = new Sleeper();
  #unacknowledged: number | undefined;
  #sequence = 0;

  constructor(
    private readonly agent: Agent,
    readonly invite: Incoming,
    private readonly own: { address: string; port: number },
    private readonly timeoutMs: number,
  ) {
    this.#flow = invite.flow;
  }

  /** Whether a request belongs to this dialog. The tag is random, so only a recipient of our response knows it. */
  owns({ headers }: Message, { address }: Flow): boolean {
    const { request, tag, flow } = this.invite;
    return (
      headers.to.params.tag === tag && headers['call-id'] === request.headers['call-id'] && address === flow.address
    );
  }

  /** Sends later requests over the flow of the caller's latest request, since a NAT may change the port. */
  follow(flow: Flow): void {
    this.#flow = flow;
  }

  /** Retransmits the 200 until its ACK arrives (RFC 3261 section 13.3.1.4). Returns false if none does. */
  async accept({ request, flow, answer }: Incoming, sdp: string, signal: AbortSignal): Promise<boolean> {
    const headers = {
      contact: `<sip:media@${this.own.address}:${this.own.port};transport=${flow.protocol.toLowerCase()}>`,
      allow: METHODS,
      'record-route': request.headers['record-route'],
      'content-type': SDP_TYPE,
    };
    const [{ seq }, deadline] = [request.headers.cseq, performance.now() + this.timeoutMs];
    this.#unacknowledged = seq;
    for (let gap = FIRST_RETRANSMIT_MS; this.#unacknowledged === seq; gap = Math.min(2 * gap, MAX_RETRANSMIT_MS)) {
      if (signal.aborted || performance.now() > deadline) return false;
      answer(200, headers, sdp);
      await this.#retransmit.sleep(gap);
    }
    return !signal.aborted;
  }

  acknowledge({ headers }: Message): void {
    if (headers.cseq.seq !== this.#unacknowledged) return;
    this.#unacknowledged = undefined;
    this.#retransmit.wakeUp();
  }

  /** Sends a request in the dialog. Returns false if the caller is unreachable or no longer knows the call. */
  async send(method: string, type?: string, content?: string): Promise<boolean> {
    const [{ request, tag }, { protocol }] = [this.invite, this.#flow];
    const { to, from, contact } = request.headers;
    const headers = {
      via: [{ version: '2.0', protocol, host: this.own.address, port: this.own.port, params: { rport: null } }],
      'max-forwards': '70',
      route: request.headers['record-route'],
      from: { ...to, params: { ...to.params, tag } },
      to: from,
      'call-id': request.headers['call-id'],
      cseq: { seq: ++this.#sequence, method },
      'content-type': type,
    };
    const message = { method, uri: contact?.[0]?.uri ?? from.uri, headers, content };
    return !DIALOG_GONE_STATUSES.includes(await this.agent.sendRequest(message, this.#flow, this.timeoutMs));
  }
}
