import { isIP } from 'node:net';
import { isLoopback, withoutBrackets } from '../common/addresses.js';
import { kind, refuse } from './values.js';

interface Origin {
  protocol: string;
  host: string;
  /** Empty for the scheme's default. */
  port: string;
}

/** One origin, the subdomains of one, or every port of this machine. */
export type PushTarget = ({ type: 'exact' | 'wildcard' } & Origin) | { type: 'loopback' };

const originOf = ({ protocol, hostname, port }: URL): Origin => ({
  protocol,
  host: withoutBrackets(hostname).replace(/\.$/, ''),
  port,
});

const isHostName = (host: string): boolean => !isIP(host) && host.split('.').every((label) => /^[\w-]+$/.test(label));

// A receiver's whole URL may be pasted here by mistake. Its path is a secret, so no error repeats the value.
export const pushTarget = kind<PushTarget>('ORIGIN', (value) => {
  if (/^loopback$/i.test(value)) return { type: 'loopback' };
  const [, scheme = 'https://', star, rest] = /^(https?:\/\/)?(\*\.)?([^\s/\\?#@*]+)\/*$/i.exec(value) ?? [];
  const origin = rest && URL.canParse(scheme + rest) ? originOf(new URL(scheme + rest)) : undefined;
  if (!origin || !(isHostName(origin.host) || (!star && isIP(origin.host))) || rest?.endsWith(':')) {
    refuse('a list of origins without paths, such as https://hooks.example.com or https://*.example.com');
  }
  return { type: star ? 'wildcard' : 'exact', ...origin };
});

/** The target that allows `url`. A wildcard comes last, as it allows the fewest addresses. */
export function findPushTarget(targets: readonly PushTarget[], url: URL): PushTarget | undefined {
  const { protocol, host, port } = originOf(url);
  const matching = targets.filter((target) => {
    if (target.type === 'loopback') return /^https?:$/.test(protocol) && isLoopback(host);
    if (target.protocol !== protocol || target.port !== port) return false;
    return target.type === 'exact' ? host === target.host : isHostName(host) && host.endsWith(`.${target.host}`);
  });
  return matching.find(({ type }) => type !== 'wildcard') ?? matching[0];
}

/** The `sub` claim of VAPID (RFC 8292 §2.1). */
export const pushContact = kind('URL', (value) => {
  const [, address] = /^(?:mailto: *)?([^\s@:/]+@[^\s@:/]+)$/i.exec(value) ?? [];
  if (address) return `mailto:${address}`;
  const url = URL.canParse(value) ? new URL(value) : undefined;
  const isPage = url?.protocol === 'https:' && url.hostname !== 'localhost';
  return isPage ? url.href : refuse('an email address or a public https:// URL', value);
});
