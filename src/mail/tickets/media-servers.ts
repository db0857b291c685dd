import { escapeXml } from '../../xml/write.js';

export interface MediaServer {
  scheme: string;
  service: 'annc' | 'ivr';
  /** Its host and port, with any parameters. */
  address: string;
  /** Whether it is listed as one that the IMAP server trusts with `stream` tickets. */
  isTrusted: boolean;
}

/** How to make a media server play a pawn ticket. */
export interface SipOffer {
  service: MediaServer['service'];
  uri: string;
  mscml: string | null;
}

const MAX_SERVERS = 16;
const TUPLE = /<\s*(sips?):(?:(annc|ivr)@)?([\w.:;=%[\]-]{1,255})\s*>(\s*:\s*stream)?/gi;

/**
 * Parses /shared/mediaServers (RFC 5616 §3.2). A server with no service listed may have either, and IVR is tried first.
 */
export function readMediaServers(entry: string): MediaServer[] {
  return [...entry.matchAll(TUPLE)]
    .slice(0, MAX_SERVERS)
    .flatMap(([, scheme = '', named, address = '', mark]) =>
      (['ivr', 'annc'] as const)
        .filter((service) => service === (named?.toLowerCase() ?? service))
        .map((service) => ({ scheme: scheme.toLowerCase(), service, address, isTrusted: mark !== undefined })),
    );
}

const playCollect = (url: string): string =>
  '<?xml version="1.0"?>\n<MediaServerControl version="1.0"><request>' +
  '<playcollect id="1" firstdigittimer="0ms" interdigittimer="0ms" extradigittimer="0ms" ' +
  'skipinterval="6s" ffkey="6" rwkey="4" escapekey="*">' +
  `<prompt stoponerror="yes"><audio url="${escapeXml(url)}"/></prompt>` +
  '</playcollect></request></MediaServerControl>';

export function offerOf({ scheme, service, address }: MediaServer, url: string): SipOffer {
  const uri = `${scheme}:${service}@${address}`;
  if (service === 'ivr') return { service, uri, mscml: playCollect(url) };
  // RFC 5616 leaves the @ unescaped, but SIP's grammar does not allow one in a URI parameter.
  return { service, uri: `${uri};play=${encodeURIComponent(url).replaceAll('%3A', ':')}`, mscml: null };
}
