import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { listenerOptions } from '../bindings/listener/tls.js';
import { isLoopback } from '../common/addresses.js';
import { messageOf } from '../common/errors.js';
import { DAY } from '../common/units.js';
import { SERVE, type ServeSettings } from '../config/settings.js';
import { loadSettings } from '../config/sources.js';
import { openConnection } from '../imap/open.js';
import { openSmtp } from '../smtp/open.js';
import { openStore } from '../store/open.js';
import type { Endpoint } from '../upstream/endpoint.js';
import { certificateOf, tlsOf } from '../upstream/tls-policy.js';
import type { Upstream } from '../upstream/upstream.js';
import { Upstreams } from '../upstream/upstreams.js';

/**
 * A check's label and function. The function returns its findings, or throws an error that says how to fix the fault.
 */
type Check = [subject: string, run: () => Promise<string>];

const SILENT = { info() {}, warn() {} };
const RENEWAL_WARNING_MS = 14 * DAY;

function validityOf({ validTo }: X509Certificate): string {
  const end = new Date(validTo);
  const left = end.getTime() - Date.now();
  const day = end.toISOString().slice(0, 10);
  return left < 0 ? `expired on ${day}` : `valid until ${day}${left < RENEWAL_WARNING_MS ? ', so renew it now' : ''}`;
}

function describe(socket: Socket): string {
  const [tls, certificate] = [tlsOf(socket), certificateOf(socket)];
  if (!tls) return 'no TLS, on loopback';
  const trust = tls.verifiedBy === 'pin' ? 'trusted only by its pin' : 'trusted';
  return `${tls.version}, ${tls.cipher}; the certificate is ${trust}${certificate ? `, ${validityOf(certificate)}` : ''}`;
}

/** Connection checks for an upstream's servers. They send no credentials. */
function checksOf(upstream: Upstream, settings: ServeSettings): Check[] {
  const endpoints = [upstream.imap, upstream.smtp].filter((each): each is Endpoint => each !== undefined);
  return endpoints.map(({ protocol, address: { host, port } }) => [
    `${upstream.name} ${protocol} ${port ? `${host}:${port}` : `srv://${host}`}`,
    async () => {
      const open = protocol === 'imap' ? openConnection : openSmtp;
      const { connection } = await open({ upstream }, settings, upstream.settings.ownLogin !== undefined);
      const found = describe(connection.socket);
      connection.close();
      return found;
    },
  ]);
}

async function checkRedis(settings: ServeSettings): Promise<string> {
  const store = await openStore(settings, SILENT);
  await store.swap('check', undefined, '1', 1).finally(() => store.close());
  return 'reachable and writable';
}

async function checkListener(settings: ServeSettings): Promise<string> {
  const { tlsCert, host, trustProxy, allowPlainHttp } = settings;
  listenerOptions(settings);
  if (tlsCert) {
    const validity = validityOf(new X509Certificate(tlsCert.text));
    if (validity.startsWith('expired')) throw new Error(`The certificate in --tls-cert ${validity}. Renew it.`);
    return `HTTPS; the certificate is ${validity}`;
  }
  if (isLoopback(host) || trustProxy.length > 0 || allowPlainHttp) return `plain HTTP on ${host}`;
  throw new Error(
    'Logins over plain HTTP from other machines are refused. Set --tls-cert and --tls-key, or --trust-proxy.',
  );
}

/** Prints a line for each part of the set-up. False if any is wrong. */
export async function check(args: string[]): Promise<boolean> {
  const settings = loadSettings(SERVE, args, process.env);
  const upstreams = settings.demo ? [] : new Upstreams(settings, SILENT, { report() {} }).all;
  const checks: Check[] = [
    ['listener', () => checkListener(settings)],
    ...upstreams.flatMap((upstream) => checksOf(upstream, settings)),
    ...(settings.redis ? [['redis', () => checkRedis(settings)] satisfies Check] : []),
  ];
  const lines = await Promise.all(
    checks.map(([subject, run]) =>
      run().then(
        (found) => `ok    ${subject}: ${found}`,
        (error) => `FAIL  ${subject}: ${messageOf(error).replace(/\p{C}+/gu, ' ')}`,
      ),
    ),
  );
  const notes = upstreams.flatMap(({ name, provider }) => (provider ? `note  ${name} login: ${provider.needs}` : []));
  console.log([...lines, ...notes].join('\n'));
  return lines.every((line) => line.startsWith('ok'));
}
