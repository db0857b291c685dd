import { lookup, Resolver } from 'node:dns/promises';
import { isIP, type LookupFunction } from 'node:net';
import { isLoopback } from '../../common/addresses.js';
import { SECOND } from '../../common/units.js';
import type { PushTarget } from '../../config/push-targets.js';
import { isPublicAddress } from './public-address.js';

/** The addresses of a host that `target` allows. */
export type Resolve = (host: string, target: PushTarget) => Promise<string[]>;

export class ForbiddenAddress extends Error {}

/**
 * Users choose the names under a wildcard, so those are looked up in DNS alone. The system's resolver has few threads,
 * and a name server that stays silent would block them for everyone.
 */
export function createResolve(nameServers: readonly string[]): Resolve {
  const resolver = new Resolver({ timeout: 2 * SECOND, tries: 2 });
  if (nameServers.length > 0) resolver.setServers(nameServers);
  return async (host, { type }) => {
    // RFC 6761 §6.3
    if (type === 'loopback' || /\.localhost\.?$/.test(host)) return ['127.0.0.1', '::1'];
    if (type === 'exact') return (await lookup(host, { all: true })).map(({ address }) => address);
    const [v4, v6] = await Promise.allSettled([resolver.resolve4(host), resolver.resolve6(host)]);
    if (v4.status === 'rejected' && v6.status === 'rejected') throw v4.reason;
    return [v4, v6].flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  };
}

const IS_ALLOWED = { exact: () => true, wildcard: isPublicAddress, loopback: isLoopback };

/** A socket dials just the addresses that this gives it, so a name cannot change between the check and the call. */
export function checkedLookup(target: PushTarget, resolve: Resolve): LookupFunction {
  return (host, { all }, done) => {
    const check = (addresses: string[]) => {
      const found = addresses.map((address) => ({ address, family: isIP(address) }));
      const [first] = found;
      if (!first) done(Object.assign(new Error('No address.'), { code: 'ENOTFOUND' }), []);
      else if (!addresses.every(IS_ALLOWED[target.type])) done(new ForbiddenAddress(), []);
      else if (all) done(null, found);
      else done(null, first.address, first.family);
    };
    resolve(host, target).then(check, (error) => done(error, []));
  };
}
