import { randomBytes, randomInt } from 'node:crypto';
import type { RemoteInfo, Socket } from 'node:dgram';
import { SECOND } from '../../common/units.js';
import type { MediaSettings } from '../../config/settings.js';
import { Refusal } from '../refusal.js';
import { bindUdp } from '../sip/transport.js';
import type { Track } from './sdp.js';

const HEADER_BYTES = 12;
const REPORT_BYTES = 28;
const SENDER_REPORT = 200;
const MARKER = 0x80;
const KEYS = '0123456789*#ABCD';
const BIND_ATTEMPTS = 50;

const isRtcp = (packet: Buffer): boolean => packet.readUInt8(1) >= 192 && packet.readUInt8(1) <= 223;

/** Binds an even port for RTP, and the next port for RTCP. */
async function bindPair({ host, rtpPorts: { first, last } }: MediaSettings): Promise<[Socket, Socket]> {
  for (let attempt = 0; attempt < BIND_ATTEMPTS; attempt++) {
    const port = 2 * randomInt(Math.ceil(first / 2), Math.ceil(last / 2));
    // A port that cannot be bound is skipped. If all attempts fail, the caller gets the 503 below.
    const [rtp, rtcp] = await Promise.all([port, port + 1].map((each) => bindUdp(host, each).catch(() => undefined)));
    if (rtp && rtcp) return [rtp, rtcp];
    (rtp ?? rtcp)?.close();
  }
  throw new Refusal(503, 'No port of rtp-ports is free.');
}

/** One RTP stream to the caller. Its SSRC, sequence numbers and timestamps stay continuous across ffmpeg restarts. */
export class RtpStream {
  readonly port: number;
  readonly #keyListeners: ((key: string) => void)[] = [];
  readonly #source = randomBytes(4);
  readonly #clockStart = randomInt(2 ** 31);
  /** The source port of the caller's packets, which is the only reachable port behind a NAT. */
  #remotePort: number | undefined;
  #sequence = randomInt(2 ** 15);
  #sent = { packets: 0, bytes: 0 };
  #lastTime = 0;
  #lastEvent = -1;
  #isOpen = true;

  private constructor(
    public track: Track,
    private readonly caller: string,
    private readonly rtp: Socket,
    private readonly rtcp: Socket,
  ) {
    this.port = rtp.address().port;
    rtp.on('message', this.#receive);
  }

  /** `caller` is the address that the INVITE came from. */
  static async open(track: Track, caller: string, settings: MediaSettings): Promise<RtpStream> {
    return new RtpStream(track, caller, ...(await bindPair(settings)));
  }

  /** Subscribes to the caller's DTMF key presses, for the life of the stream. */
  onKey(listener: (key: string) => void): void {
    this.#keyListeners.push(listener);
  }

  renegotiate(track: Track): void {
    if (track.port !== this.track.port) this.#remotePort = undefined;
    this.track = track;
  }

  /** Returns the function that rewrites and forwards the packets of one ffmpeg process. */
  beginRun(): (packet: Buffer) => void {
    let shift: number | undefined;
    const timeAt = (packet: Buffer, offset: number): number => {
      const own = packet.readUInt32BE(offset);
      const now = this.#clockStart + Math.round((performance.now() / SECOND) * this.track.codec.rate);
      shift ??= Math.max(now, this.#lastTime + 1) - own;
      return own + shift;
    };
    let isFirst = this.track.codec.kind === 'audio';
    return (packet) => {
      if (packet.length < HEADER_BYTES || !this.#isOpen || this.track.isOnHold) return;
      if (!isRtcp(packet)) {
        this.#sendMedia(packet, timeAt(packet, 4), isFirst);
        isFirst = false;
      } else if (packet[1] === SENDER_REPORT && packet.length >= REPORT_BYTES)
        this.#sendReport(packet, timeAt(packet, 16));
    };
  }

  close(): void {
    this.#isOpen = false;
    this.rtp.close();
    this.rtcp.close();
  }

  #sendMedia(packet: Buffer, time: number, isMarked: boolean): void {
    packet[1] = (isMarked ? MARKER : packet.readUInt8(1) & MARKER) | this.track.payloadType;
    packet.writeUInt16BE(this.#sequence++ & 0xffff, 2);
    packet.writeUInt32BE(time >>> 0, 4);
    this.#source.copy(packet, 8);
    this.#lastTime = time;
    this.#sent = { packets: this.#sent.packets + 1, bytes: this.#sent.bytes + packet.length - HEADER_BYTES };
    this.rtp.send(packet, this.#remotePort ?? this.track.port, this.caller);
  }

  /** Forwards an RTCP sender report (RFC 3550 section 6.4.1), which lets the caller synchronise audio and video. */
  #sendReport(packet: Buffer, time: number): void {
    this.#source.copy(packet, 4);
    for (const [index, value] of [time, this.#sent.packets, this.#sent.bytes].entries())
      packet.writeUInt32BE(value >>> 0, 16 + 4 * index);
    this.rtcp.send(packet.subarray(0, REPORT_BYTES), this.track.port + 1, this.caller);
  }

  readonly #receive = (packet: Buffer, { address, port }: RemoteInfo): void => {
    if (address !== this.caller || port === 0 || packet.length < HEADER_BYTES || isRtcp(packet)) return;
    this.#remotePort ??= port;
    if (port !== this.#remotePort || (packet.readUInt8(1) & ~MARKER) !== this.track.eventType) return;
    // All packets of one key press have the same timestamp.
    const [time, key] = [packet.readUInt32BE(4), KEYS[payloadOf(packet)[0] ?? -1]];
    if (time === this.#lastEvent || !key) return;
    this.#lastEvent = time;
    for (const listener of this.#keyListeners) listener(key);
  };
}

function payloadOf(packet: Buffer): Buffer {
  const rest = packet.subarray(HEADER_BYTES + 4 * (packet.readUInt8(0) & 0x0f));
  const hasExtension = (packet.readUInt8(0) & 0x10) !== 0 && rest.length >= 4;
  return hasExtension ? rest.subarray(4 + 4 * rest.readUInt16BE(2)) : rest;
}
