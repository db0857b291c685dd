import { onAbort } from '../../time.js';
import { TUNNEL_HEADERS, WINDOW, type Wire } from '../wire.js';
import { receiveBytes, receiveControl } from './counts.js';

export const RESUME_PATH = '/lemonade/resume';

const sendLimitOf = ({ outgoing }: Wire): number => Math.min(outgoing.end, outgoing.start + WINDOW / 4);
const isEnding = (wire: Wire): boolean => wire.outgoing.isEnded && sendLimitOf(wire) === wire.outgoing.end;

async function exchange(wire: Wire, token: string, signal: AbortSignal): Promise<void> {
  const { gateway, incoming, outgoing, timeouts } = wire;
  const received = incoming.start;
  const headers = {
    ...TUNNEL_HEADERS,
    ...timeouts.preferHeader,
    'lemonade-resume': token,
    'lemonade-offset': `${outgoing.start}`,
    'lemonade-received': `${received}`,
    ...(isEnding(wire) && { 'lemonade-end': `${outgoing.end}` }),
  };
  const body = outgoing.slice(outgoing.start, sendLimitOf(wire));
  await timeouts.poll(async (timeoutMs) => {
    const answer = await gateway.send('POST', gateway.urlOf(RESUME_PATH), { headers, body, signal, timeoutMs });
    const [acknowledged, end] = [answer.header('lemonade-received'), answer.header('lemonade-end')];
    if (answer.status !== 200 || !acknowledged) throw await answer.failure();
    receiveBytes(wire, await answer.bytes(), received);
    receiveControl(wire, { received: Number(acknowledged), end: end ? Number(end) : undefined });
  });
}

/** Continues a stream by POST requests, until it ends or a request fails. */
export async function resumeByPost(wire: Wire, token: string, onProgress: () => void): Promise<void> {
  const controller = new AbortController();
  const unsubscribe = onAbort(wire.signal, () => controller.abort());
  let [running, offered] = [0, ''];
  let failure: unknown;
  async function start(): Promise<void> {
    running++;
    try {
      await exchange(wire, token, controller.signal);
      onProgress();
    } catch (error) {
      failure ??= error;
    }
    running--;
    wire.notify();
  }

  wire.transport = 'post';
  try {
    while (!wire.incoming.isEnded) {
      if (failure) throw failure;
      // A second request ends the first one's long poll. No poll starts while received bytes are unread, because the
      // gateway would resend them.
      const offer = `${sendLimitOf(wire)} ${isEnding(wire)}`;
      if ((running === 0 && wire.incoming.size === 0) || (running < 2 && offer !== offered)) {
        offered = offer;
        void start();
      }
      await wire.changed();
    }
  } finally {
    unsubscribe();
    controller.abort();
  }
}
