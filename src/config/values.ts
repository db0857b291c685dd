import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { parseHostAndPort } from '../common/addresses.js';
import { messageOf } from '../common/errors.js';
import { DAY, GiB, HOUR, KiB, MINUTE, MiB, SECOND } from '../common/units.js';
import { parseRedisUrl } from './redis-url.js';

/** Reads one kind of value from its text. It throws an error that completes the sentence "--the-flag …". */
export interface Kind<Value> {
  /** Stands for the value in --help. Empty for a switch. */
  placeholder: string;
  parse(text: string): Value;
  /** Makes it a list: a flag may be repeated, and a file may give an array. */
  parseAll?(texts: string[]): Value;
  /** A file or a program may give it as an object. */
  parseObject?(value: object): Value;
}

export const kind = <Value>(placeholder: string, parse: (text: string) => Value): Kind<Value> => ({
  placeholder,
  parse,
});

export function refuse(expected: string, text?: string): never {
  throw new Error(`must be ${expected}${text === undefined ? '' : `, not ${JSON.stringify(text)}`}`);
}

export function listOf<Item>(item: Kind<Item>): Kind<Item[]> {
  const parseAll = (texts: string[]) =>
    texts
      .map((text) => text.trim())
      .filter(Boolean)
      .map(item.parse);
  return { placeholder: `${item.placeholder},…`, parse: (text) => parseAll(text.split(',')), parseAll };
}

export const text = (placeholder: string): Kind<string> => kind(placeholder, (value) => value);

export function oneOf<const Choice extends string>(...choices: Choice[]): Kind<Choice> {
  return kind(
    choices.join('|'),
    (value) => choices.find((choice) => choice === value.toLowerCase()) ?? refuse(choices.join(' or '), value),
  );
}

export const toggle = kind('', (value) => {
  if (/^(?:1|true|yes|on)$/i.test(value)) return true;
  return /^(?:0|false|no|off)$/i.test(value) ? false : refuse('true or false', value);
});

export function wholeNumber(min = 1, max = 2 ** 31 - 1): Kind<number> {
  return kind('N', (value) => {
    const number = /^\d+(?:[,_]\d{3})*$/.test(value) ? Number(value.replace(/[,_]/g, '')) : Number.NaN;
    return number >= min && number <= max ? number : refuse(`a whole number from ${min} to ${max}`, value);
  });
}

export const port = wholeNumber(0, 65_535);

export const portRange = kind('FIRST-LAST', (value) => {
  const [first = 0, last = 0] = (/^(\d+)\s*[-–:]\s*(\d+)$/.exec(value) ?? []).slice(1).map(Number);
  const isRange = first >= 1024 && last <= 65_535 && last - first >= 4;
  return isRange ? { first, last } : refuse('five or more ports from 1024 up, such as 16384-32767', value);
});

export const ipv4Address = kind('ADDRESS', (value) => {
  const address = /^localhost$/i.test(value) ? '127.0.0.1' : value;
  return isIP(address) === 4 ? address : refuse('an IPv4 address', value);
});

function quantity(placeholder: string, units: [RegExp, number][], max: number, expected: string): Kind<number> {
  return kind(placeholder, (value) => {
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) *([a-z]*)$/.exec(value.toLowerCase()) ?? [];
    const total = Math.round(Number(amount) * (units.find(([name]) => name.test(unit))?.[1] ?? Number.NaN));
    return total >= 1 && total <= max ? total : refuse(expected, value);
  });
}

export const size = quantity(
  'SIZE',
  [
    [/^(?:b|bytes?)?$/, 1],
    [/^k(?:i?b)?$/, KiB],
    [/^m(?:i?b)?$/, MiB],
    [/^g(?:i?b)?$/, GiB],
  ],
  Number.MAX_SAFE_INTEGER,
  'a size such as 8192, 64KiB or 2GiB',
);

export const duration = quantity(
  'TIME',
  [
    [/^ms$/, 1],
    [/^(?:s|secs?|seconds?)?$/, SECOND],
    [/^(?:m|mins?|minutes?)$/, MINUTE],
    [/^(?:h|hours?)$/, HOUR],
    [/^(?:d|days?)$/, DAY],
  ],
  // Node's timers fire at once beyond 2^31 ms.
  24 * DAY,
  'a time of up to 24 days, such as 500ms, 30s, 10min or 24h',
);

/** The text of a PEM file, given its path. */
export const pemFile = kind('FILE', (path) => {
  let content: string;
  try {
    content = readFileSync(path, 'utf8');
  } catch (error) {
    throw new Error(`names a file that cannot be read (${messageOf(error)})`);
  }
  if (!content.includes('-----BEGIN ')) refuse('a PEM file', path);
  // `cat` of files without a final newline puts two PEM markers on one line, which OpenSSL cannot read.
  return content.replaceAll('\uFEFF', '').replaceAll('----------BEGIN', '-----\n-----BEGIN');
});

/** A PEM file with its path, so that it can be reloaded when it changes. */
export const reloadedPemFile = kind('FILE', (path) => ({ path, text: pemFile.parse(path) }));

// A URL may hold a password, so no error repeats it.
export function parseUrl(value: string, schemes: string[], example: string): URL {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (!url?.hostname || !schemes.includes(url.protocol.slice(0, -1))) refuse(`a URL such as ${example}`);
  return url;
}

export const redisUrl = kind(
  'URL',
  (value) =>
    parseRedisUrl(value) ??
    refuse('a URL such as redis://host:6379, rediss://…, redis+sentinel://a,b/master or redis+cluster://a,b'),
);

export const httpUrl = kind('URL', (value) => parseUrl(value, ['http', 'https'], 'https://gateway.example.com'));

// Apps that wrap a web view send origins with schemes of their own, such as capacitor://localhost.
export const origin = kind('ORIGIN', (value) => {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (!url?.host || url.pathname.length > 1 || url.host.includes('*')) {
    refuse('a list of exact origins such as https://app.example.com', value);
  }
  return `${url.protocol}//${url.host}`.toLowerCase();
});

export const hostAndPort = kind(
  'HOST:PORT',
  (value) => parseHostAndPort(value) ?? refuse('a host and a port such as imap.example.com:993', value),
);

export const proxyAddress = kind('ADDRESS', (value) => {
  const [address = '', bits = '1', ...extra] = value.split('/');
  const maxBits = isIP(address) === 4 ? 32 : 128;
  if (isIP(address) && /^[1-9]\d*$/.test(bits) && Number(bits) <= maxBits && extra.length === 0) return value;
  if (/^(?:loopback|linklocal|uniquelocal)$/i.test(value)) return value.toLowerCase();
  return refuse('an IP address, a network such as 10.0.0.0/8, or loopback', value);
});
