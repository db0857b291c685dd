import type { Message } from 'sip';
import { Call, type MediaContext, type Service } from './call.js';
import { Refusal } from './refusal.js';
import { announce } from './services/announcement.js';
import { startIvr } from './services/ivr.js';
import { MSCML_TYPE } from './services/mscml.js';
import { Agent, type Incoming } from './sip/agent.js';
import { Dialog, METHODS, SDP_TYPE } from './sip/dialog.js';
import type { Flow } from './sip/transport.js';

const SERVICES = new Map<string, (call: Call) => Service>([
  ['annc', (call) => ({ done: announce(call) })],
  ['ivr', startIvr],
]);

const unknownCall = () => new Refusal(481, 'There is no such call.');

/** Routes each SIP request to its call, or starts a call. */
export class Calls {
  readonly agent: Agent;
  readonly #running = new Map<Call, Service>();
  #isClosing = false;

  constructor(private readonly context: MediaContext) {
    this.agent = new Agent({
      onRequest: (incoming) => this.#serve(incoming),
      onAck: (ack, flow) => this.#callOf(ack, flow)?.dialog.acknowledge(ack),
      report: context.report,
    });
  }

  /** Ends all calls, and waits for their ffmpeg processes. */
  async close(): Promise<void> {
    this.#isClosing = true;
    for (const call of this.#running.keys()) call.end();
    await Promise.allSettled([...this.#running.values()].map(({ done }) => done));
  }

  #callOf(request: Message, flow: Flow): Call | undefined {
    return [...this.#running.keys()].find(({ dialog, signal }) => dialog.owns(request, flow) && !signal.aborted);
  }

  async #serve(incoming: Incoming): Promise<void> {
    const { request, flow, answer } = incoming;
    const { method = '', headers } = request;
    if (!METHODS.split(', ').includes(method)) return answer(405, { allow: METHODS });
    if (method === 'CANCEL') return this.#cancel(incoming);
    if (headers.require) return answer(420, { unsupported: headers.require });
    const call = this.#callOf(request, flow);
    if (method === 'INVITE' && !headers.to.params.tag) return this.#begin(incoming);
    if (method === 'OPTIONS' && (call || !headers.to.params.tag))
      return answer(200, { allow: METHODS, accept: `${SDP_TYPE}, ${MSCML_TYPE}` });
    if (!call) throw unknownCall();
    call.dialog.follow(flow);
    if (method === 'INVITE') return call.renegotiate(incoming);
    const onInfo = this.#running.get(call)?.onInfo;
    if (method === 'INFO' && onInfo) return onInfo(incoming);
    answer(200);
    if (method === 'BYE') call.end(true);
  }

  #cancel({ request, flow, answer }: Incoming): void {
    const idOf = ({ headers }: Message, { address }: Flow) =>
      [headers['call-id'], headers.via[0]?.params.branch, address].join();
    const call = [...this.#running.keys()].find(
      ({ dialog: { invite } }) => idOf(invite.request, invite.flow) === idOf(request, flow),
    );
    if (!call) throw unknownCall();
    answer(200);
    if (!call.isAnswered) call.end(true);
  }

  async #begin(invite: Incoming): Promise<void> {
    const { host, publicAddress = host, maxCalls, maxCallTime, callerTimeout } = this.context.settings;
    const [, scheme = '', name = ''] = /^(\w+):(?:([^@;]*)@)?/.exec(invite.request.uri ?? '') ?? [];
    if (scheme.toLowerCase() !== 'sip') throw new Refusal(416, 'Only sip: is served.');
    const service = SERVICES.get(name.toLowerCase());
    if (!service) throw new Refusal(488, 'The services are annc and ivr.');
    if (this.#isClosing) throw new Refusal(503, 'The media server is shutting down.');
    if (this.#running.size >= maxCalls) throw new Refusal(503, `There are too many calls (max-calls is ${maxCalls}).`);
    const call = new Call(
      new Dialog(this.agent, invite, { address: publicAddress, port: invite.flow.localPort }, callerTimeout),
      this.context,
    );
    invite.trying();
    const timer = setTimeout(() => call.end(), maxCallTime);
    const { done, onInfo } = service(call);
    const served = done
      .catch((error) => {
        if (!call.isAnswered) throw call.signal.reason ?? error;
        if (!call.signal.aborted) this.context.report(error);
      })
      .finally(() => {
        clearTimeout(timer);
        this.#running.delete(call);
        call.close();
      });
    this.#running.set(call, { done: served, onInfo });
    await served;
  }
}
