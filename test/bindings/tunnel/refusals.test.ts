import { describe, expect, it, onTestFinished } from 'vitest';
import { startTestBridge } from '../../support/bridge.js';
import { RUNTIMES } from '../../support/client.js';
import { clientOf, type GatewayOptions, startGateway } from '../../support/gateway.js';
import { chunkedClient, ImapClient, plainClient, webSocketClient } from '../../support/imap-client.js';
import { literal, newUser } from '../../support/mail.js';
import { freePort } from '../../support/processes.js';
import { startScriptedServer } from '../../support/scripted-server.js';
import { sharedSubmission } from '../../support/submission.js';

type Protocol = 'imap' | 'smtp';

const site = sharedSubmission();
const PATHS = { imap: '/lemonade', smtp: '/lemonade/smtp' };
const TRANSPORTS = ['websocket', 'chunked', 'post'] as const;
const x = (length: number) => 'x'.repeat(length);
const base64 = (text: string) => Buffer.from(text).toString('base64');
const plain = (user: string, password = 'secret') => base64(`\0${user}\0${password}`);

/** Each write is one request. Like a stream, it closes when it gets a problem document. */
async function inResponseClient(url: string, protocol: Protocol) {
  const post = clientOf(url).tunnel(undefined, PATHS[protocol]);
  const send = async (bytes: string | Buffer) => {
    const answer = await post(bytes);
    client.receive(answer.bytes);
    if (answer.json) client.markClosed();
  };
  const client: ImapClient = new ImapClient(
    (bytes) => void send(bytes).catch(client.markClosed),
    () => {},
  );
  await send('');
  return client;
}

async function libraryClient(url: string, protocol: Protocol, transport: (typeof TRANSPORTS)[number]) {
  const tunnel = await RUNTIMES.Node({ url }).tunnel({ protocol, transport });
  const client = new ImapClient(
    (bytes) => void tunnel.write(bytes).catch(() => {}),
    () => void tunnel.close(),
  );
  const read = async () => {
    for await (const bytes of tunnel) client.receive(Buffer.from(bytes));
  };
  read().then(client.markClosed, client.markClosed);
  return client;
}

// The library's `websocket` and `chunked` are the resumable streams.
const WAYS_IN: [string, (url: string, protocol: Protocol) => Promise<ImapClient>][] = [
  ['in-response', inResponseClient],
  ['persistent', (url, protocol) => chunkedClient(url, { path: PATHS[protocol] })],
  ['a WebSocket', (url, protocol) => webSocketClient(url, { path: PATHS[protocol] })],
  ...TRANSPORTS.flatMap((transport): typeof WAYS_IN => [
    [`the library by ${transport}`, (url, protocol) => libraryClient(url, protocol, transport)],
    [
      `the bridge by ${transport}`,
      async (gateway, protocol) => plainClient((await startTestBridge({ gateway, protocol, transport })).port),
    ],
  ]),
];

/** What to send, and the line that lets the client go on. */
type Step = [string, RegExp];
/** The steps before the refused bytes, those bytes, and the refusal. */
type Case = [name: string, before: (user: string) => Step[], refused: string, refusal: RegExp];

const LIMITS = { maxCommandLine: '128KiB', maxLiteral: '3MiB', maxUserFailures: 1 };
// More than the client library's window, so that it is still sending when the refusal comes.
const HUGE = 4 * 2 ** 20;
const nothing = (): Step[] => [];
const imapLogin = (user: string): Step[] => [[`l LOGIN ${user} secret\r\n`, /^l OK/]];
const hello = (): Step[] => [['EHLO a\r\n', /^250 /]];
const smtpLogin = (user: string): Step[] => [...hello(), [`AUTH PLAIN ${plain(user)}\r\n`, /^235/]];
const envelope = (user: string): Step[] => [
  ...smtpLogin(user),
  ['MAIL FROM:<a@example.com>\r\n', /^250/],
  ['RCPT TO:<b@example.com>\r\n', /^250/],
];

const CASES: Record<Protocol, Case[]> = {
  imap: [
    ['a long line before login', nothing, `a ID ("name" "${x(70_000)}")\r\n`, /max-before-login/],
    ['a line beyond the window', nothing, `a ID ("name" "${x(HUGE)}")\r\n`, /max-before-login|1 MiB/],
    ['a literal before login', nothing, `a ID ("name" ${literal(x(70_000))})\r\n`, /max-before-login/],
    ['a synchronizing literal before login', nothing, 'a LOGIN {70000}\r\n', /max-before-login/],
    ['a long line after a literal', nothing, `a ID (${literal('name')} "${x(70_000)}")\r\n`, /max-before-login/],
    ['a long SASL response', () => [['a AUTHENTICATE PLAIN\r\n', /^\+/]], `${x(70_000)}\r\n`, /max-before-login/],
    ['a SASL response that is not base64', () => [['a AUTHENTICATE PLAIN\r\n', /^\+/]], '?\r\n', /base64/],
    ['a long line', imapLogin, `a SEARCH TEXT ${x(140_000)}\r\n`, /max-command-line/],
    ['a literal', imapLogin, `a APPEND INBOX ${literal(x(HUGE))}\r\n`, /max-literal/],
    ['a synchronizing literal', imapLogin, `a APPEND INBOX {${HUGE}}\r\n`, /max-literal/],
    ['a malformed literal', imapLogin, 'a APPEND INBOX {}\r\n', /literal begins/],
    ['a command by policy', nothing, 'a STARTTLS\r\n', /not available/],
    ['a mechanism by policy', nothing, 'a AUTHENTICATE EXTERNAL\r\n', /not available/],
    ['a second login', imapLogin, 'a LOGIN u p\r\n', /already logged in/],
    ['a NUL', nothing, 'a NOOP \0\r\n', /NUL/],
    ['a legal tag that servers refuse', nothing, 'a] NOOP\r\n', /is a tag/],
    ['a throttled login', () => [['l LOGIN guess wrong\r\n', /^l NO/]], 'a LOGIN guess wrong\r\n', /failed/],
  ],
  smtp: [
    ['a long line before login', hello, `NOOP ${x(70_000)}\r\n`, /max-before-login/],
    ['a line beyond the window', hello, `NOOP ${x(HUGE)}\r\n`, /max-before-login|1 MiB/],
    ['a long SASL response', () => [...hello(), ['AUTH PLAIN\r\n', /^334/]], `${x(70_000)}\r\n`, /max-before-login/],
    ['a chunk before login', hello, `BDAT 70000 LAST\r\n${x(70_000)}`, /max-before-login/],
    ['a long line', smtpLogin, `NOOP ${x(140_000)}\r\n`, /max-command-line/],
    ['a chunk', envelope, `BDAT ${HUGE} LAST\r\n${x(HUGE)}`, /max-literal/],
    ['a malformed BDAT', envelope, 'BDAT many\r\n', /takes a size/],
    [
      'a message',
      (user) => [...envelope(user), ['DATA\r\n', /^354/]],
      `${`${x(1022)}\r\n`.repeat(HUGE / 1024)}.\r\n`,
      /max-literal/,
    ],
    ['a command by policy', hello, 'XCLIENT ADDR=192.0.2.1\r\n', /not available/],
    ['a mechanism by policy', hello, 'AUTH ANONYMOUS\r\n', /not available/],
    ['mail before login', hello, 'MAIL FROM:<a@example.com>\r\n', /Log in first/],
    [
      'a throttled login',
      () => [...hello(), [`AUTH PLAIN ${plain('guess', 'wrong')}\r\n`, /^[45]\d\d /]],
      `AUTH PLAIN ${plain('guess', 'wrong')}\r\n`,
      /failed/,
    ],
  ],
};
const GREETING = /^(?:\* OK|220 )/;
const FINAL = { imap: /^a\]? (?:NO|BAD)/, smtp: /^[45]\d\d / };
const WAIT_MS = 10_000;

/** What a mail program has read when its wait ends: at a tagged response or reply, or when the connection closes. */
function endOfWait(client: ImapClient, protocol: Protocol): Promise<string> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, WAIT_MS, 'still waiting');
    onTestFinished(() => clearTimeout(timer));
    client.until(FINAL[protocol]).then(resolve, () => resolve(client.unread));
  });
}

describe.each(['imap', 'smtp'] as const)('a refusal in %s', (protocol) => {
  it.each(WAYS_IN)('ends the wait, and names its cause, through %s', async (_, open) => {
    const { url } = await startGateway({ ...site.options, ...LIMITS });
    for (const [name, before, refused, refusal] of CASES[protocol]) {
      const client = await open(url, protocol);
      await client.until(GREETING);
      for (const [bytes, answer] of before(newUser())) {
        client.write(bytes);
        await client.until(answer);
      }
      client.write(refused);
      expect.soft(await endOfWait(client, protocol), name).toMatch(refusal);
      client.close();
    }
  });

  const AT_OPENING: [string, () => Promise<GatewayOptions>][] = [
    ['an unreachable server', async () => ({ imap: `imaps://127.0.0.1:${await freePort()}`, smtp: undefined })],
    ['a full node', async () => ({ maxSessions: 1 })],
  ];
  it.each(AT_OPENING)('ends the wait for the greeting with %s', async (_, optionsOf) => {
    const gateway = await startGateway({ ...site.options, ...(await optionsOf()) });
    // Takes the node's one session, if there is a server.
    await webSocketClient(gateway.url).catch(() => {});
    for (const [name, open] of WAYS_IN) {
      const outcome = await open(gateway.url, protocol).then((client) => client.closed(), String);
      expect.soft(outcome, name).toMatch(/^(?:\* BYE|421 |\w*Error|\{"type")/);
    }
  });

  it.each(WAYS_IN)('ends the wait of a client that took too long to log in, through %s', async (_, open) => {
    const gateway = await startGateway({ ...site.options, loginTimeout: '300ms' });
    const client = await open(gateway.url, protocol);
    await client.until(GREETING);
    await new Promise((resolve) => setTimeout(resolve, 400));
    client.write(protocol === 'imap' ? 'a SELECT INBOX\r\n' : 'MAIL FROM:<a@example.com>\r\n');
    expect(await endOfWait(client, protocol)).not.toBe('still waiting');
  });
});

const soap = (url: string, method: string, path = '') =>
  clientOf(url).post(
    `<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>${method}</Body></Envelope>`,
    { headers: { 'content-type': 'text/xml' } },
    `/lemonade${path}/soap`,
  );

it.each([
  ['', `<ID><L><P>name</P><P>${x(70_000)}</P></L></ID>`, /max-before-login/],
  ['', `<LOGIN><P>u</P><T>${x(70_000)}</T></LOGIN>`, /max-before-login/],
  ['', '<STARTTLS/>', /not available/],
  ['/smtp', `<NOOP>${x(70_000)}</NOOP>`, /max-before-login/],
  ['/smtp', '<AUTH>ANONYMOUS</AUTH>', /not available/],
])('a refusal in SOAP is a fault that names its cause (%#)', async (path, method, refusal) => {
  const { text } = await soap((await startGateway(site.options)).url, method, path);
  expect([text.includes('Fault>'), text]).toEqual([true, expect.stringMatching(refusal)]);
});

it.each(TRANSPORTS)("the library's command() rejects a refused command by %s", async (transport) => {
  const tunnel = await RUNTIMES.Node({ url: (await startGateway()).url }).tunnel({ transport });
  onTestFinished(() => tunnel.close());
  await expect(tunnel.command(`ID ("name" "${x(70_000)}")`)).rejects.toMatchObject({
    code: transport === 'post' ? 'command_refused' : 'tunnel_closed',
  });
});

describe('before login, the default limit', () => {
  it.each(WAYS_IN)('lets an ID of 32 KB reach Dovecot through %s', async (_, open) => {
    const client = await open((await startGateway()).url, 'imap');
    // RFC 2971 section 3.3 allows 30 pairs, with values of 1,024 bytes.
    const fields = Array.from({ length: 30 }, (_, index) => `"${`${index}`.padEnd(30, 'n')}" "${x(1024)}"`);
    expect(await client.command(`a ID (${fields.join(' ')})`)).toMatch(/^a OK/m);
  });

  // Dovecot has a lower limit of its own for SASL.
  it('lets an OAuth2 token of 40 KB reach the server on every way in', async () => {
    const token = x(40_000);
    const response = base64(`user=u\x01auth=Bearer ${token}\x01\x01`);
    const server = await startScriptedServer([], { capabilities: 'IMAP4rev1 SASL-IR AUTH=XOAUTH2' });
    const gateway = await startGateway({ imap: server.imap });
    for (const [name, open] of WAYS_IN) {
      const client = await open(gateway.url, 'imap');
      expect(await client.command(`a AUTHENTICATE XOAUTH2 ${response}`), name).toMatch(/^a OK/m);
    }
    const bySoap = await soap(gateway.url, `<AUTHENTICATE><P>XOAUTH2</P><P>${response}</P></AUTHENTICATE>`);
    const byRest = await gateway.request('POST', '/session', { body: { user: 'u', accessToken: token } });
    expect([bySoap.status, byRest.status]).toEqual([200, 201]);
    expect(server.heard.filter((line) => line.endsWith(response)).length).toBe(WAYS_IN.length + 2);
  });
});
