import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { isLoopback, parseHostAndPort, withoutBrackets } from '../common/addresses.js';
import { messageOf } from '../common/errors.js';
import { parseJson } from '../common/json.js';
import { OAUTH } from './oauth.js';
import { checkUnambiguous, type Provider, presetsOf, providerName } from './providers.js';
import { ConfigError, type Given, givenIn, resolveSettings, type Schema, type SettingsOf } from './schema.js';
import { type Kind, kind, listOf, oneOf, parseUrl, pemFile, refuse, toggle } from './values.js';

export type Protocol = 'imap' | 'smtp';

export interface UpstreamAddress {
  host: string;
  port: number;
  /** With `srv`, `host` is a domain whose SRV records give the server, port and security. */
  security: 'tls' | 'starttls' | 'none' | 'srv';
}

const PORTS = { imap: { tls: 993, starttls: 143 }, smtp: { tls: 465, starttls: 587 } };
export const DEFAULT_UPSTREAM = 'default';

const serverUrl = (protocol: Protocol) =>
  kind('URL', (value): UpstreamAddress => {
    const securities: Record<string, UpstreamAddress['security']> = {
      [`${protocol}s`]: 'tls',
      [protocol]: 'starttls',
      [`${protocol}+plain`]: 'none',
      srv: 'srv',
    };
    const example = `${protocol}s://${protocol}.example.com, or ${protocol}://… for STARTTLS`;
    const url = parseUrl(value, Object.keys(securities), example);
    if (url.username || url.password || url.pathname.length > 1 || url.search) {
      refuse('only a scheme, a host and a port: each client brings its own user and password');
    }
    const typed = withoutBrackets(url.hostname);
    const host = isIP(typed) ? typed : domainToASCII(typed) || refuse('a URL with a host name');
    const security = securities[url.protocol.slice(0, -1)] ?? 'tls';
    if (security === 'none' && !isLoopback(host))
      refuse(`a loopback address when it begins with ${url.protocol}//`, host);
    if (security !== 'srv') {
      return { host, port: Number(url.port || PORTS[protocol][security === 'tls' ? 'tls' : 'starttls']), security };
    }
    return url.port || isIP(host) ? refuse('a domain alone after srv://') : { host, port: 0, security };
  });

// Accepts curl's `sha256//` form and openssl's fingerprint output.
const pin = kind('SHA256', (value) => {
  const hash = value.replace(/^sha-?256(?:\/\/?|:| fingerprint=)/i, '');
  if (/^(?:[\da-f]{2}:?){32}$/i.test(hash)) return Buffer.from(hash.replaceAll(':', ''), 'hex');
  return /^[\w+/-]{43}=?$/.test(hash) ? Buffer.from(hash, 'base64') : refuse('a SHA-256 in hex or base64', value);
});

const login = (minLength: number) =>
  kind('USER:PASSWORD', (value) => {
    const [, user = '', password = ''] = /^([^:]+):(.+)$/.exec(value) ?? [];
    if (password.length >= minLength) return { user, password };
    return refuse(`a user, a colon and a password${minLength > 1 ? ` of at least ${minLength} characters` : ''}`);
  });

const domain = kind('DOMAIN', (value) => domainToASCII(value.replace(/^@/, '')) || refuse('a domain', value));

// These tell the gateway what it must do, or how to log in, so hiding them would turn nothing off.
const ESSENTIAL = /^(?:IMAP4(?:REV1)?|STARTTLS|LOGINDISABLED|SASL-IR|AUTH|MESSAGELIMIT|APPENDLIMIT)(?:=|$)/;

const capability = kind('NAME', (value) => {
  const name = value.toUpperCase();
  return /^[A-Z\d][\w.+=-]*$/.test(name) && !ESSENTIAL.test(name)
    ? name
    : refuse('optional IMAP extensions with commas between them, such as IMAP4rev2,MOVE', value);
});

export const dnsServer = kind('ADDRESS', (value) =>
  isIP(parseHostAndPort(value)?.host ?? value) ? value : refuse('an IP address, with or without a port', value),
);

const providerList = listOf(providerName);
const providers: Kind<Provider[]> = {
  ...providerList,
  parse: (text) => [...new Set(providerList.parse(text))],
  parseAll: (texts) => providers.parse(texts.join()),
};

/** One provider fills in this upstream's settings. Each of several gets an upstream of its own. */
function withProviders(chosen: Provider[], given: ReadonlyMap<string, Given>): Map<string, Given> {
  const [first, second] = chosen;
  if (!second) return new Map([...(first ? presetsOf(first) : []), ...given]);
  checkUnambiguous(given);
  const own = ['provider', 'imap', 'smtp', 'domains'];
  // With --imap, the flags describe that server.
  const shared = given.has('imap') ? [] : [...given].filter(([key]) => key in UPSTREAM && !own.includes(key));
  const { value = {}, source = 'provider' } = given.get('upstreams') ?? {};
  const named = givenByName(value, source);
  for (const { name, domains } of chosen) {
    const presets = new Map<string, Given>([
      ['provider', { value: name, source }],
      ['domains', { value: domains, source }],
    ]);
    named.set(name, new Map([...presets, ...shared, ...(named.get(name) ?? [])]));
  }
  return new Map([...given, ['upstreams', { value: named, source }]]);
}

/** The settings of one upstream. */
export const UPSTREAM = {
  provider: {
    kind: providers,
    preset: '',
    expand: withProviders,
    about:
      'gmail, microsoft, yahoo, icloud or fastmail: presets servers, sent-copy and OAuth2; a list routes by domain',
  },
  imap: {
    kind: serverUrl('imap'),
    about: 'the mail server: imaps://host, imap://host (STARTTLS), imap+plain:// (loopback only) or srv://domain',
  },
  smtp: { kind: serverUrl('smtp'), about: 'the submission server: smtps://, smtp://, smtp+plain:// or srv://' },
  domains: {
    kind: listOf(domain),
    preset: '',
    about: 'the user domains routed to this upstream; default: all unlisted domains',
  },
  ca: {
    kind: pemFile,
    about: "certificates to trust for the mail server, Redis, other nodes and push, besides the system's",
  },
  minTls: {
    kind: kind('1.2|1.3', (value) => oneOf('1.2', '1.3').parse(value.replace(/^tls ?v?/i, ''))),
    preset: '1.2',
    about: 'the oldest TLS version to accept from the server',
  },
  pin: { kind: listOf(pin), preset: '', about: 'accept just these public keys or certificates, whoever signed them' },
  clientCert: { kind: pemFile, about: 'with --client-key, a certificate to show the server' },
  clientKey: { kind: pemFile, about: 'the key of --client-cert' },
  ownLogin: {
    kind: login(12),
    about: 'the only login that authenticates as the client certificate, by EXTERNAL or PREAUTH',
  },
  mediaLogin: { kind: login(1), about: "the media server's login on this upstream; default: anonymous" },
  passAddress: {
    kind: oneOf('none', 'id', 'proxy'),
    preset: 'none',
    about: "how to pass the client's address to the server",
  },
  disableCapabilities: {
    kind: listOf(capability),
    preset: '',
    about: 'IMAP extensions not to use, though the server advertises them',
  },
  sentCopy: { kind: toggle, preset: 'true', about: 'put a copy of what /outbox sends into Sent' },
  ...OAUTH,
} as const satisfies Schema;

export type UpstreamSettings = SettingsOf<typeof UPSTREAM>;

type GivenByName = Map<string, Map<string, Given>>;

function readNames(all: unknown): GivenByName {
  const isObject = (value: unknown): value is object => Object(value) === value && !Array.isArray(value);
  if (!isObject(all)) refuse('an object with an object of settings for each name');
  const named = Object.entries(all).map(([name, options]) => {
    if (!/^[\w.-]{1,64}$/.test(name) || !isObject(options)) refuse('a plain name with an object of settings', name);
    return [name.toLowerCase(), givenIn(UPSTREAM, options, (key) => `"${key}" of the upstream ${name}`)] as const;
  });
  return new Map(named);
}

/** Its error completes the sentence "--upstreams …". */
function parseUpstreams(json: string): unknown {
  try {
    return parseJson(Buffer.from(json), 'holds JSON that');
  } catch (error) {
    throw new Error(messageOf(error).replace(/\.$/, ''));
  }
}

function givenByName(value: unknown, source: string): GivenByName {
  try {
    return readNames(typeof value === 'string' ? parseUpstreams(value) : value);
  } catch (error) {
    throw error instanceof ConfigError ? error : new ConfigError(`${source} ${messageOf(error)}.`);
  }
}

function resolveNamed(named: GivenByName): Map<string, UpstreamSettings> {
  const resolved = [...named].map(([name, given]) => {
    const settings = resolveSettings(UPSTREAM, given);
    if (settings.provider.length > 1) throw new ConfigError(`The upstream ${name} can have only one provider.`);
    return [name, settings] as const;
  });
  return new Map(resolved);
}

export const namedUpstreams: Kind<Map<string, UpstreamSettings>> = {
  placeholder: 'JSON',
  parse: (text) => resolveNamed(readNames(parseUpstreams(text))),
  // A list of providers has read the names already.
  parseObject: (value) => resolveNamed(value instanceof Map ? value : readNames(value)),
};
