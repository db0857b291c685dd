import { type MediaDescription, parse, type SessionDescription, write } from 'sdp-transform';
import type { Codec } from '../ffmpeg/codecs.js';
import { Refusal } from '../refusal.js';

/** The negotiated parameters of one `m=` line. */
export interface Track {
  line: number;
  codec: Codec;
  payloadType: number;
  /** The caller's RTP port. The address in the offer is never used. */
  port: number;
  /** The payload type of DTMF events (RFC 4733). */
  eventType: number | undefined;
  isOnHold: boolean;
}

export interface Offer {
  session: SessionDescription;
  tracks: Track[];
}

const MAX_PAYLOAD_TYPE = 127;
// Lower ports belong to system services, so no RTP is sent to them.
const MIN_PORT = 1024;
const MAX_PORT = 65_534;

const parametersOf = ({ fmtp }: MediaDescription, type: number) => fmtp.find(({ payload }) => payload === type)?.config;

function trackOf(
  session: SessionDescription,
  media: SessionDescription['media'][0],
  line: number,
  codecs: Codec[],
): Track | undefined {
  const { type: kind, protocol, port, payloads = '', rtp } = media;
  if (!/^RTP\/AVPF?$/i.test(protocol) || !(port >= MIN_PORT && port <= MAX_PORT)) return undefined;
  const types = `${payloads}`
    .split(' ')
    .filter((type) => /^\d+$/.test(type))
    .map(Number)
    .filter((type) => type <= MAX_PAYLOAD_TYPE);
  const nameOf = (type: number) => rtp.find(({ payload }) => payload === type);
  const isNamed = (type: number, name: string, rate: number) =>
    `${nameOf(type)?.codec}`.toLowerCase() === name.toLowerCase() && nameOf(type)?.rate === rate;
  // Codecs are tried in the caller's order of preference.
  for (const payloadType of types) {
    const codec = codecs.find(
      (each) =>
        each.kind === kind &&
        (nameOf(payloadType) ? isNamed(payloadType, each.name, each.rate) : each.fixedType === payloadType),
    );
    if (!codec || /packetization-mode=2/.test(`${parametersOf(media, payloadType)}`)) continue;
    const eventType = [codec.rate, 8000]
      .map((rate) => types.find((type) => isNamed(type, 'telephone-event', rate)))
      .find(Boolean);
    const isSilenced = ['sendonly', 'inactive'].includes(media.direction ?? session.direction ?? '');
    const isOnHold = isSilenced || (media.connection ?? session.connection)?.ip === '0.0.0.0';
    return { line, codec, payloadType, port, eventType, isOnHold };
  }
  return undefined;
}

/** Parses an SDP offer, and selects at most one audio and one video track. */
export function readOffer(sdp: string, codecs: Codec[]): Offer {
  const session = parse(sdp);
  const usable = session.media.flatMap((media, line) => trackOf(session, media, line, codecs) ?? []);
  const tracks = usable.filter((track) => track === usable.find(({ codec }) => codec.kind === track.codec.kind));
  if (tracks.length > 0) return { session, tracks };
  throw new Refusal(488, `The INVITE must offer RTP/AVP with one of: ${codecs.map(({ name }) => name).join(', ')}.`);
}

const OPPOSITES = { sendrecv: 'sendrecv', recvonly: 'sendonly', sendonly: 'recvonly', inactive: 'inactive' } as const;

/** The answer has an `m=` line for each one in the offer. Port 0 rejects a line (RFC 3264 section 6). */
export function writeAnswer(
  { session }: Offer,
  streams: { track: Track; port: number }[],
  address: string,
  version: number,
): string {
  const media = session.media.map((offered, line): SessionDescription['media'][0] => {
    const { type, protocol, payloads, mid } = offered;
    const { track, port = 0 } = streams.find((stream) => stream.track.line === line) ?? {};
    if (!track) return { type, protocol, payloads, mid, port, rtp: [], fmtp: [] };
    const { codec, payloadType: payload, eventType } = track;
    const events = offered.rtp.filter((each) => each.payload === eventType);
    const rtp = [{ payload, codec: codec.name, rate: codec.rate, encoding: codec.channels }, ...events];
    const config = codec.name === 'H264' ? parametersOf(offered, payload) : undefined;
    const fmtp = [
      ...(config ? [{ payload, config }] : []),
      ...events.map((each) => ({ payload: each.payload, config: '0-15' })),
    ];
    const direction = OPPOSITES[offered.direction ?? session.direction ?? 'sendrecv'];
    return { type, protocol, mid, port, payloads: rtp.map((each) => each.payload).join(' '), rtp, fmtp, direction };
  });
  return write({
    version: 0,
    origin: {
      username: '-',
      sessionId: streams[0]?.port ?? 0,
      sessionVersion: version,
      netType: 'IN',
      ipVer: 4,
      address,
    },
    name: '-',
    connection: { version: 4, ip: address },
    timing: { start: 0, stop: 0 },
    media,
  });
}
