import { setTimeout as sleep } from 'node:timers/promises';
import { settleAll } from '../../common/promises.js';
import { SECOND } from '../../common/units.js';
import { Refusal } from '../refusal.js';
import type { Track } from '../rtp/sdp.js';
import type { RtpStream } from '../rtp/stream.js';
import { bindUdp } from '../sip/transport.js';
import { inputOptions, type Recording, run } from './run.js';

const RELAY_HOST = '127.0.0.1';
const MAX_SILENCE_MS = 30 * SECOND;
// Time for the last packets to pass through the relay.
const LINGER = 50;

/** The tracks whose kind of media the recording contains. */
export function tracksFor({ kinds }: Recording, tracks: Track[]): Track[] {
  const fitting = tracks.filter(({ codec }) => kinds.includes(codec.kind));
  if (fitting.length > 0) return fitting;
  throw new Refusal(488, `No codec is common to the call and the part, which has ${kinds.join(' and ')}.`);
}

/** ffmpeg's RTP is relayed through our socket, because the caller sends DTMF to the port that the media comes from. */
async function playTrack(
  recording: Recording,
  stream: RtpStream,
  offset: number,
  signal: AbortSignal,
): Promise<number> {
  const [relay, forward] = [await bindUdp(RELAY_HOST, 0), stream.beginRun()];
  const [{ port }, { kind, encoder, options }] = [relay.address(), stream.track.codec];
  const start = offset > 0 ? ['-ss', `${Math.round(offset)}ms`] : [];
  const output = `-map 0:${kind === 'audio' ? 'a' : 'V'}:0 -c ${encoder} ${options} -threads 1 -f rtp -payload_type 96`;
  const target = `rtp://${RELAY_HOST}:${port}?rtcpport=${port}&pkt_size=1200`;
  const child = run(
    'ffmpeg',
    ['-nostdin', ...start, ...inputOptions(recording.isRaw), ...output.split(' '), target],
    recording,
    signal,
  );
  child.stdout?.resume();
  const silence = setTimeout(() => child.kill('SIGKILL'), MAX_SILENCE_MS);
  let firstAt: number | undefined;
  let played = 0;
  relay.on('message', (packet) => {
    silence.refresh();
    firstAt ??= performance.now();
    played = performance.now() - firstAt;
    forward(packet);
  });
  const code = await new Promise((resolve) => child.once('close', resolve));
  if (code === 0) await sleep(LINGER);
  relay.close();
  clearTimeout(silence);
  if (code === 0 || signal.aborted) return played;
  throw new Refusal(500, 'The part could not be played to its end.');
}

/**
 * Plays from `offset` until the end or an abort, and returns the milliseconds played once every ffmpeg has exited. Each
 * track has its own ffmpeg, or a still picture would stall the audio.
 */
export async function play(
  recording: Recording,
  streams: RtpStream[],
  offset: number,
  signal: AbortSignal,
): Promise<number> {
  const tracks = tracksFor(
    recording,
    streams.map(({ track }) => track),
  );
  const playing = streams
    .filter(({ track }) => tracks.includes(track))
    .map((stream) => playTrack(recording, stream, offset, signal));
  return Math.max(...(await settleAll(playing)));
}
