import { setTimeout as sleep } from 'node:timers/promises';
import { GiB, KiB, MiB, SECOND } from '../../src/common/units.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { type Answer, type LimitsClient, padded } from './client.js';
import { type Sinks, WRONG_PASSWORD } from './sinks.js';

/** `attempt` runs with `below`, which must work, and then with `above`, which must be refused. */
export interface Trial {
  limit: string;
  what: string;
  below: number;
  above: number;
  /** What shows that the limit held, where that is not its name. */
  sign?: RegExp;
  /** The sign may show below the limit too. */
  holdsBelow?: boolean;
  usesDovecot?: boolean;
  flags?: string[];
  attempt(amount: number, client: LimitsClient, sinks: Sinks): Promise<Answer>;
}

const SHORTENED = 2 * SECOND;
const JSON_TYPE = { 'content-type': 'application/json' };
const XML_TYPE = { 'content-type': 'text/xml' };
const SOAP_START = '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>';
const SOAP_END = '</Body></Envelope>';

const around = (limit: number, margin: number, times = 16) => ({ below: limit - margin, above: limit * times });
const nested = (open: string, inner: string, close: string, depth: number) =>
  open.repeat(depth) + inner + close.repeat(depth);

/** The first answer that is a refusal, or else the last. */
async function repeat(times: number, atOnce: number, send: (index: number) => Promise<Answer>, expected = 399) {
  let last: Answer[] = [];
  for (let done = 0; done < times && last.every(({ status }) => status <= expected); done += atOnce) {
    last = await Promise.all(Array.from({ length: Math.min(atOnce, times - done) }, (_, index) => send(done + index)));
  }
  return last.sort((a, b) => b.status - a.status)[0] as Answer;
}

/** Fails so many times, and then gives the right password. */
async function logInAfter(failures: number, client: LimitsClient, userOf: (index: number) => string) {
  await repeat(failures, 1, (index) => client.postSession(userOf(index), WRONG_PASSWORD), 401);
  return client.postSession(userOf(0), PASSWORD);
}

export const TRIALS: Trial[] = [
  {
    limit: 'max-command-line',
    what: 'bytes of a command',
    ...around(MiB, 1, 1024),
    attempt: async (size, client) => client.tunnel(padded('a SEARCH TEXT ', size, '\r\n'), await client.logIn()),
  },
  {
    limit: 'max-before-login',
    what: 'bytes of a command',
    ...around(64 * KiB, 1, 1024),
    attempt: (size, client) => client.tunnel(padded('a NOOP ', size, '\r\n')),
  },
  {
    limit: 'max-before-login',
    what: 'bytes of a LOGIN with a literal',
    ...around(64 * KiB, 1, 1024),
    attempt: (size, client) => {
      const start = `a LOGIN u {${size - 21}+}\r\n`;
      return client.tunnel(padded(start, start.length + size - 21 + 2, '\r\n'));
    },
  },
  {
    limit: 'max-response-line',
    what: 'bytes of a line, by tunnel',
    ...around(64 * MiB, KiB, 4),
    async attempt(size, client, { answers }) {
      answers.set('CHECK', '* OK '.padEnd(size, 'x'));
      return client.tunnel('a CHECK\r\n', await client.logIn());
    },
  },
  {
    limit: 'max-response-line',
    what: 'bytes of a line of text, by REST',
    ...around(64 * MiB, KiB, 4),
    async attempt(size, client, { answers }) {
      answers.set('SEARCH', `${'* OK '.padEnd(size, 'x')}\r\n* SEARCH`);
      return client.send('GET', '/mail/INBOX/?text=a', await client.logIn());
    },
  },
  {
    limit: 'max-response-line',
    what: 'UIDs in a line, by REST',
    ...around(2_000_000, 1, 4),
    async attempt(count, client, { answers }) {
      answers.set('SEARCH', `* SEARCH${' 1234567'.repeat(count)}`);
      return client.send('GET', '/mail/INBOX/?text=a', await client.logIn());
    },
  },
  {
    limit: 'max-literal',
    what: 'bytes of a message, by REST',
    ...around(2 * GiB, 1),
    attempt: async (size, client) =>
      client.send('PUT', '/mail/INBOX/', await client.logIn(), padded('Subject: a\r\n\r\n', size, '\r\n')),
  },
  {
    limit: 'max-literal',
    what: 'bytes of a literal, by tunnel',
    ...around(2 * GiB, 1),
    async attempt(size, client) {
      const start = `a APPEND INBOX {${size}+}\r\n`;
      return client.tunnel(padded(start, start.length + size + 2, '\r\n'), await client.logIn());
    },
  },
  {
    limit: 'max-json-body',
    what: 'bytes of JSON',
    ...around(MiB, 1, 1024),
    usesDovecot: true,
    attempt: async (size, client) =>
      client.send('POST', '/mail/', { ...(await client.logIn()), ...JSON_TYPE }, padded('{"name":"a"', size, '}', ' ')),
  },
  {
    limit: 'max-json-body',
    what: 'bytes of SOAP before login',
    ...around(MiB, 1, 1024),
    usesDovecot: true,
    attempt: (size, client) =>
      client.send('POST', '/lemonade/soap', XML_TYPE, padded(`${SOAP_START}<NOOP/>`, size, SOAP_END, ' ')),
  },
  {
    limit: 'max-outbox-body',
    what: 'bytes of JSON with text',
    ...around(64 * MiB, 1),
    async attempt(size, client) {
      const start = '{"from":"a@example.com","to":"b@example.com","text":"';
      const body = padded(start, size, '"}', '日本語 \\n    ');
      return client.send('POST', '/outbox', { ...(await client.logIn()), ...JSON_TYPE }, body);
    },
  },
  {
    limit: 'max-outbox-body',
    what: 'bytes of JSON with an attachment',
    ...around(64 * MiB, 1),
    async attempt(size, client) {
      const start = '{"from":"a@example.com","to":"b@example.com","attachments":[{"filename":"a.bin","content":"';
      const body = padded(start, size, '"}]}', 'ab+/'.padStart(64, 'A'));
      return client.send('POST', '/outbox', { ...(await client.logIn()), ...JSON_TYPE }, body);
    },
  },
  {
    limit: 'max-outbox-body',
    what: 'bytes of SOAP after login',
    ...around(64 * MiB, 1),
    async attempt(size, client) {
      const start = `${SOAP_START}<APPEND><P>INBOX</P><T>Subject: a\n\n`;
      const body = padded(start, size, `</T></APPEND>${SOAP_END}`, '&lt;p&gt;some words&lt;/p&gt; \r\n');
      return client.send('POST', '/lemonade/soap', { ...(await client.logIn()), ...XML_TYPE }, body);
    },
  },
  {
    limit: 'max-nesting',
    what: 'lists in a search',
    ...around(200, 0, 20),
    attempt: async (depth, client) =>
      client.send('GET', `/mail/INBOX/?q=${nested('(', 'ALL', ')', depth)}`, await client.logIn()),
  },
  {
    limit: 'max-nesting',
    what: 'MIME parts',
    // One such message fails no listing.
    sign: /unreadable/,
    ...around(200, 3, 500),
    async attempt(depth, client, { answers }) {
      const structure = nested('(', '("text" "plain" NIL NIL NIL "7bit" 1 1)', ' "mixed")', depth);
      answers.set('SEARCH', '* SEARCH 1');
      answers.set('FETCH', `* 1 FETCH (UID 1 FLAGS () RFC822.SIZE 1 ENVELOPE () BODYSTRUCTURE ${structure})`);
      return client.send('GET', '/mail/INBOX/allmsgs?uids=1&fields=structure', await client.logIn());
    },
  },
  {
    limit: 'max-nesting',
    what: 'XML elements',
    ...around(200, 0, 500),
    attempt: (depth, client) =>
      client.send(
        'POST',
        '/lemonade/soap',
        XML_TYPE,
        `${SOAP_START}<NOOP>${nested('<L>', '', '</L>', depth - 3)}</NOOP>${SOAP_END}`,
      ),
  },
  {
    limit: 'max-sessions',
    what: 'more sessions',
    ...around(20_000, 1, 2),
    // With this heap the default is lower, and one account's share would be reached first.
    flags: ['--max-sessions', '20000', '--max-account-sessions', '100000'],
    attempt: (count, client) => repeat(count, 16, () => client.postSession('user', PASSWORD)),
  },
  {
    limit: 'max-pending-logins',
    what: 'more sessions not logged in',
    ...around(100, 0),
    attempt: (count, client) => repeat(count, 10, () => client.tunnel('a NOOP\r\n')),
  },
  {
    limit: 'login-timeout',
    what: 'ms before login, of 2 s',
    ...around(SHORTENED, SECOND, 2),
    sign: /session_ended/,
    flags: ['--login-timeout', '2s'],
    async attempt(milliseconds, client) {
      const { cookie } = await client.tunnel('a NOOP\r\n');
      await sleep(milliseconds);
      return client.tunnel('b LOGIN user password\r\n', { cookie });
    },
  },
  {
    limit: 'max-account-connections',
    what: 'requests at once, which wait',
    ...around(4, 0, 200),
    sign: /^4 connections$/,
    holdsBelow: true,
    async attempt(count, client, sinks) {
      const session = { authorization: `Basic ${btoa(`limits:${PASSWORD}`)}` };
      const answer = await repeat(count, count, () => client.send('GET', '/mail/INBOX/', session));
      return answer.status < 400 ? { ...answer, text: `${sinks.imapConnections().most} connections` } : answer;
    },
  },
  {
    limit: 'max-user-failures',
    what: 'more failed logins',
    ...around(10, 1),
    attempt: (count, client) => logInAfter(count, client, () => 'user'),
  },
  {
    limit: 'max-address-failures',
    what: 'more failed logins',
    ...around(100, 1),
    attempt: (count, client) => logInAfter(count, client, (index) => `user${index}`),
  },
  {
    limit: 'connection-idle-timeout',
    what: 'ms unused, of 2 s',
    ...around(SHORTENED, SECOND, 2),
    sign: /^closed$/,
    flags: ['--connection-idle-timeout', '2s'],
    async attempt(milliseconds, client, sinks) {
      const answer = await client.send('GET', '/mail/', await client.logIn());
      await sleep(milliseconds);
      return { ...answer, text: sinks.imapConnections().open > 0 ? 'open' : 'closed' };
    },
  },
  {
    limit: 'session-idle-timeout',
    what: 'ms unused, of 2 s',
    ...around(SHORTENED, SECOND, 2),
    sign: /session_ended/,
    flags: ['--session-idle-timeout', '2s'],
    async attempt(milliseconds, client) {
      const session = await client.logIn();
      await sleep(milliseconds);
      return client.send('GET', '/mail/', session);
    },
  },
];
