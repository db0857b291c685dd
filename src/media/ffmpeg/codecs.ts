export type MediaKind = 'audio' | 'video';

export interface Codec {
  kind: MediaKind;
  /** As SDP names it. */
  name: string;
  /** Of RTP's clock. */
  rate: number;
  /** The payload type that needs no rtpmap. */
  fixedType?: number;
  channels?: number;
  encoder: string;
  /** For ffmpeg, parted by spaces. */
  options: string;
}

// A packet each 20 ms, as phones expect, however large the pieces in which the file is read.
const audioOptions = (rate: number) => `-af aresample=${rate},asetnsamples=${rate / 50},arealtime -ac 1`;
// CIF at 15 frames a second is within every decoder's level, and a key frame each second mends a loss.
const VIDEO_OPTIONS =
  '-vf fps=15,scale=352:288:force_original_aspect_ratio=decrease,pad=352:288:-1:-1,setsar=1,realtime -pix_fmt yuv420p -g 15 -b:v 300k';
// Each slice has a packet of its own, which suits both of RFC 6184's usual modes.
const H264 =
  '-preset ultrafast -tune zerolatency -profile:v baseline -x264-params slice-max-size=1100 -rtpflags h264_mode0';

export const CODECS: Codec[] = [
  { kind: 'audio', name: 'PCMU', rate: 8000, fixedType: 0, encoder: 'pcm_mulaw', options: audioOptions(8000) },
  { kind: 'audio', name: 'PCMA', rate: 8000, fixedType: 8, encoder: 'pcm_alaw', options: audioOptions(8000) },
  { kind: 'audio', name: 'G722', rate: 8000, fixedType: 9, encoder: 'g722', options: audioOptions(16_000) },
  {
    kind: 'audio',
    name: 'opus',
    rate: 48_000,
    channels: 2,
    encoder: 'libopus',
    options: `${audioOptions(48_000)} -b:a 48k`,
  },
  { kind: 'video', name: 'H264', rate: 90_000, encoder: 'libx264', options: `${VIDEO_OPTIONS} ${H264}` },
  {
    kind: 'video',
    name: 'VP8',
    rate: 90_000,
    encoder: 'libvpx',
    options: `${VIDEO_OPTIONS} -deadline realtime -cpu-used 8`,
  },
  { kind: 'video', name: 'H263-1998', rate: 90_000, encoder: 'h263p', options: VIDEO_OPTIONS },
  { kind: 'video', name: 'H263-2000', rate: 90_000, encoder: 'h263p', options: VIDEO_OPTIONS },
];
