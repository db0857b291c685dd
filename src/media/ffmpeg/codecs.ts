export type MediaKind = 'audio' | 'video';

export interface Codec {
  kind: MediaKind;
  /** The encoding name in SDP. */
  name: string;
  /** The RTP clock rate, in Hz. */
  rate: number;
  /** The static payload type, which needs no rtpmap. */
  fixedType?: number;
  channels?: number;
  encoder: string;
  /** ffmpeg options, separated by spaces. */
  options: string;
}

// One packet every 20 ms, as phones expect, whatever the frame size of the input.
const audioOptions = (rate: number) => `-af aresample=${rate},asetnsamples=${rate / 50},arealtime -ac 1`;
// CIF at 15 frames per second fits every decoder's level. One key frame per second recovers from packet loss.
const VIDEO_OPTIONS =
  '-vf fps=15,scale=352:288:force_original_aspect_ratio=decrease,pad=352:288:-1:-1,setsar=1,realtime -pix_fmt yuv420p -g 15 -b:v 300k';
// One slice per packet, which is valid in packetization modes 0 and 1 of RFC 6184.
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
