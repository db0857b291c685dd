import { setTimeout as sleep } from 'node:timers/promises';
import type { Call } from '../call.js';
import { play, tracksFor } from '../ffmpeg/play.js';
import { Refusal } from '../refusal.js';

function parametersOf(uri: string): Map<string, string> {
  const pairs = uri.split('?')[0]?.split(';').slice(1) ?? [];
  try {
    return new Map(
      pairs.map((pair) => {
        const [name = '', ...value] = pair.split('=');
        return [name.toLowerCase(), decodeURIComponent(value.join('='))];
      }),
    );
  } catch {
    throw new Refusal(400, 'A parameter of the URI is not valid percent-encoded UTF-8.');
  }
}

function numberIn(parameters: Map<string, string>, name: string, fallback: number): number {
  const text = parameters.get(name);
  if (text === undefined) return fallback;
  if (name === 'repeat' && /^forever$/i.test(text)) return Number.POSITIVE_INFINITY;
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new Refusal(400, `${name} must be a whole number.`);
}

/** The announcement service (RFC 4240; RFC 5616 section 3.5): plays the part that the INVITE names, then hangs up. */
export async function announce(call: Call): Promise<void> {
  const parameters = parametersOf(call.dialog.invite.request.uri ?? '');
  const [ticket, { signal }] = [parameters.get('play'), call];
  if (!ticket) throw new Refusal(400, 'The mandatory parameter play is missing.');
  if (parameters.has('urlauth')) throw new Refusal(400, 'The ticket in play must be percent-encoded.');
  const [times, delay] = [numberIn(parameters, 'repeat', 1) || 1, numberIn(parameters, 'delay', 0)];
  const duration = numberIn(parameters, 'duration', 0);

  await call.withRecording(ticket, signal, async (recording) => {
    if (!(await call.answer(tracksFor(recording, call.tracks)))) return;
    const timer = duration > 0 ? setTimeout(() => call.end(), duration) : undefined;
    try {
      for (let round = 0; round < times && !signal.aborted; round++) {
        if (round > 0) await sleep(delay, undefined, { signal });
        await play(recording, call.streams, 0, signal);
      }
    } finally {
      clearTimeout(timer);
    }
  });
}
