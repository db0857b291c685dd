import { once } from 'node:events';
import type { XmlElement } from '../../xml/read.js';
import type { Call, Service } from '../call.js';
import { Refusal } from '../refusal.js';
import { type Incoming, typeOf } from '../sip/agent.js';
import { MSCML_TYPE, readPrompt, readRequest, writeResponse } from './mscml.js';
import { Playback } from './playback.js';

const KEY_TYPE = 'application/dtmf-relay';
const MAX_WAITING = 8;

const inMilliseconds = (time: number): string => `${Math.round(time)}ms`;

/**
 * The subset of MSCML (RFC 5022) that RFC 5616 section 3.7 uses. A request stops the previous one, and each gets a
 * response.
 */
class Ivr {
  #playback: Playback | undefined;
  #last: Promise<unknown>;
  #waiting = 0;
  readonly #idle: NodeJS.Timeout;

  /** Nothing plays before `answered` has settled. */
  constructor(
    private readonly call: Call,
    answered: Promise<unknown>,
  ) {
    // `startIvr` awaits the same promise, and passes its error on.
    this.#last = answered.catch(() => {});
    this.#idle = setTimeout(() => this.#waiting > 0 || call.end(), call.context.settings.idleTimeout);
  }

  readonly press = (key: string): void => this.#playback?.press(key);

  readonly onInfo = async ({ request, answer }: Incoming): Promise<void> => {
    const [type, { content = '' }] = [typeOf(request), request];
    if (type === KEY_TYPE) this.press(/signal\s*=\s*([\d*#A-D])\s*$/im.exec(content)?.[1]?.toUpperCase() ?? 'none');
    else if (type === MSCML_TYPE) this.#begin(await readRequest(content));
    else if (content) throw new Refusal(415, `An INFO takes ${MSCML_TYPE} or ${KEY_TYPE}.`);
    answer(200);
  };

  async close(): Promise<void> {
    this.#playback?.stop();
    await this.#last;
    clearTimeout(this.#idle);
  }

  #begin(request: XmlElement): void {
    this.call.signal.throwIfAborted();
    if (this.#waiting >= MAX_WAITING) throw new Refusal(503, 'This call has too many pending requests.');
    const work = this.#workFor(request);
    this.#waiting++;
    this.#last = this.#last.then(async () => {
      const outcome = await work().catch(this.call.context.report);
      this.#respond(request, outcome).catch(this.call.context.report);
    });
  }

  async #respond(request: XmlElement, outcome: Record<string, string> | Refusal): Promise<void> {
    const { dialog, signal } = this.call;
    if (signal.aborted) return;
    if (!(await dialog.send('INFO', MSCML_TYPE, writeResponse(request, outcome)))) this.call.end();
    this.#waiting--;
    if (!signal.aborted) this.#idle.refresh();
  }

  #workFor(request: XmlElement): () => Promise<Record<string, string>> {
    const { name } = request;
    try {
      if (!['playcollect', 'play', 'stop'].includes(name))
        throw new Refusal(400, 'The requests are playcollect, play and stop.');
      const playback = name === 'stop' ? undefined : new Playback(this.call, readPrompt(request));
      this.#playback?.stop();
      this.#playback = playback;
      return async () => {
        if (!playback) return {};
        // No digits are collected, so `playcollect` reports a time-out as soon as the prompt ends.
        const { reason = name === 'play' ? 'EOF' : 'timeout', duration, offset } = await playback.play();
        const times = { playduration: inMilliseconds(duration), playoffset: inMilliseconds(offset) };
        return { reason, ...times, ...(name === 'playcollect' && { digits: '' }) };
      };
    } catch (error) {
      this.#playback?.stop();
      return () => Promise.reject(error);
    }
  }
}

export function startIvr(call: Call): Service {
  const answered = call.answer(call.tracks);
  const ivr = new Ivr(call, answered);
  async function run(): Promise<void> {
    if (!(await answered)) return;
    for (const stream of call.streams) stream.onKey(ivr.press);
    if (!call.signal.aborted) await once(call.signal, 'abort');
  }
  return { done: run().finally(() => ivr.close()), onInfo: ivr.onInfo };
}
