import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { KiB, SECOND } from '../../common/units.js';
import { ConfigError } from '../../config/schema.js';
import type { Attachment } from '../redeem.js';
import { Refusal } from '../refusal.js';
import { CODECS, type Codec, type MediaKind } from './codecs.js';

/** An attachment that ffmpeg can play. */
export interface Recording extends Attachment {
  kinds: MediaKind[];
  /** In milliseconds. Infinity if the file does not state it. */
  duration: number;
  /** Whether it is µ-law without a header. */
  isRaw: boolean;
}

interface Probed {
  streams?: { codec_type?: string; codec_name?: string; disposition?: { attached_pic?: number } }[];
  format?: { duration?: string };
}

const PROBE_TIMEOUT_MS = 15 * SECOND;
const MAX_OUTPUT = 256 * KiB;
// None of these formats can reference another file or a URL, unlike playlists and `concat`. For mov, ffmpeg disables
// such references by default.
const FORMATS = 'aac,ac3,aiff,amr,asf,au,avi,caf,flac,flv,matroska,mov,mp3,mpeg,mpegts,mpegvideo,mulaw,ogg,wav';
const RAW_TYPES = /^audio\/(?:basic|pcmu)$/;
const MAX_PIXELS = 4096 * 2304;

/** The child inherits only PATH, so it sees no passwords. Its stderr is discarded, because it may quote the mail. */
export function run(program: string, args: string[], attachment?: Attachment, signal?: AbortSignal): ChildProcess {
  const stdio = ['ignore', 'pipe', 'ignore', attachment?.file.fd ?? 'ignore'] as const;
  const options = { stdio: [...stdio], env: { PATH: process.env.PATH }, signal, killSignal: 'SIGKILL' as const };
  // After a spawn error or an abort, `close` has no exit code of 0, which every caller treats as a failure.
  return spawn(program, args, options).on('error', () => {});
}

/** The attachment is an unlinked file, passed to the child as file descriptor 3. */
export const inputOptions = (isRaw: boolean): string[] =>
  `-protocol_whitelist file -format_whitelist ${FORMATS} -max_pixels ${MAX_PIXELS} -threads 1 ${isRaw ? '-f mulaw -sample_rate 8000 ' : ''}-i file:/dev/fd/3`.split(
    ' ',
  );

/** The child's stdout, or undefined if it fails. */
async function outputOf(child: ChildProcess): Promise<string | undefined> {
  const timer = setTimeout(() => child.kill('SIGKILL'), PROBE_TIMEOUT_MS);
  let output = '';
  child.stdout?.on('data', (bytes) => {
    output += bytes;
    if (output.length > MAX_OUTPUT) child.kill('SIGKILL');
  });
  const [code] = await once(child, 'close').catch(() => []);
  clearTimeout(timer);
  return code === 0 ? output : undefined;
}

/** The codecs for which the installed ffmpeg has an encoder. */
export async function usableCodecs(): Promise<Codec[]> {
  const [encoders, prober] = await Promise.all([
    outputOf(run('ffmpeg', ['-encoders'])),
    outputOf(run('ffprobe', ['-version'])),
  ]);
  if (encoders && prober) return CODECS.filter(({ encoder }) => encoders.includes(` ${encoder} `));
  throw new ConfigError('The media server needs ffmpeg and ffprobe on the PATH.');
}

export async function probe(attachment: Attachment, signal: AbortSignal, isRaw = false): Promise<Recording> {
  const wanted = 'stream=codec_type,codec_name:stream_disposition=attached_pic:format=duration';
  const output = await outputOf(
    run('ffprobe', ['-of', 'json', '-show_entries', wanted, ...inputOptions(isRaw)], attachment, signal),
  );
  signal.throwIfAborted();
  const { streams = [], format }: Probed = JSON.parse(output ?? '{}');
  const kinds = (['audio', 'video'] as const).filter((kind) =>
    streams.some(
      ({ codec_type, codec_name = 'unknown', disposition }) =>
        codec_type === kind && codec_name !== 'unknown' && !disposition?.attached_pic,
    ),
  );
  if (kinds.length > 0)
    return { ...attachment, kinds, isRaw, duration: Number(format?.duration) * SECOND || Number.POSITIVE_INFINITY };
  if (!isRaw && RAW_TYPES.test(attachment.type)) return probe(attachment, signal, true);
  throw new Refusal(488, 'The part is not playable audio or video.');
}
