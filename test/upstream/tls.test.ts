import { rmSync, writeFileSync } from 'node:fs';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer, TLSSocket } from 'node:tls';
import { generate } from 'selfsigned';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { Credentials } from '../../src/auth/credentials.js';
import { createLoopbackCertificate } from '../../src/demo/certificate.js';
import { openLoggedIn } from '../../src/imap/commands/login.js';
import { Upstreams } from '../../src/upstream/upstreams.js';
import { settingsOf, startGateway } from '../support/gateway.js';
import { webSocketClient } from '../support/imap-client.js';
import { newUser } from '../support/mail.js';
import { tempDirectory } from '../support/processes.js';
import { listenForTest, startWiretap } from '../support/tcp.js';

const { imapsPort, starttlsPort, caFile } = inject('dovecot');

function fileWith(certificate: string): string {
  const directory = tempDirectory('ca');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  writeFileSync(join(directory, 'ca.pem'), certificate);
  return join(directory, 'ca.pem');
}

async function failureOf(imap: string, ca: string | undefined) {
  const { status, json } = await (await startGateway({ imap, ca })).as(newUser())('GET', '/mail/');
  return `${status} ${json.code} ${json.detail}`;
}

describe.each([
  ['implicit TLS', 'imaps', imapsPort],
  ['STARTTLS', 'imap', starttlsPort],
] as const)('%s', (_, scheme, port) => {
  it('serves REST and the tunnel', async () => {
    const gateway = await startGateway({ imap: `${scheme}://localhost:${port}` });
    const { status, text, cookie } = await gateway.post(`a LOGIN ${newUser()} secret\r\n`);
    expect([status, text]).toEqual([200, expect.stringMatching(/^\* OK \[CAPABILITY (?!.*STARTTLS).*AUTH=PLAIN/)]);
    expect((await gateway.request('GET', '/mail/', { cookie })).status).toBe(200);
  });

  it('refuses a certificate that it has no reason to trust', async () => {
    expect(await failureOf(`${scheme}://localhost:${port}`, undefined)).toMatch(/^502 upstream_untrusted .*--ca/);
  });

  it('resumes its TLS session', async () => {
    const upstream = new Upstreams(
      settingsOf({ imap: `${scheme}://localhost:${port}`, ca: caFile }),
      { info() {} },
      { report() {} },
    ).all[0];
    const resumed = [];
    for (const _ of [1, 2]) {
      const { socket } = (
        await openLoggedIn({ upstream }, settingsOf({}), new Credentials('password', newUser(), 'secret'))
      ).detach();
      resumed.push((socket as TLSSocket).isSessionReused());
      socket.destroy();
    }
    expect(resumed).toEqual([false, true]);
  });
});

it('refuses a trusted certificate for another name, the second time too', async () => {
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'other.example' }], {
    keyType: 'ec',
    algorithm: 'sha256',
  });
  const { port } = await listenForTest(
    createTlsServer({ cert, key }, (socket) => socket.on('error', () => {}).write('* OK ready\r\n')),
  );
  const gateway = await startGateway({ imap: `imaps://localhost:${port}`, ca: fileWith(cert) });
  for (const _ of [1, 2])
    expect((await gateway.post('')).json).toMatchObject({
      code: 'upstream_untrusted',
      detail: expect.stringContaining('other.example'),
    });
});

it('shows the version and cipher in the session, and logs them once', async () => {
  const gateway = await startGateway();
  const { tls } = (await gateway.as(newUser())('GET', '/session')).json;
  await gateway.logIn(newUser());
  expect(tls).toEqual({ version: 'TLSv1.3', cipher: expect.stringMatching(/^TLS_/), verifiedBy: 'authority' });
  expect(gateway.log.filter((line) => line.includes('cipher')).map((line) => JSON.parse(line))).toMatchObject([tls]);
});

it.each(['a logout', 'a WebSocket that vanishes'])('ends with close_notify after %s', async (ending) => {
  // TLS 1.2 shows each record's type in the clear.
  const ALERT = 21;
  const certificate = await createLoopbackCertificate();
  const server = createTlsServer({ ...certificate, maxVersion: 'TLSv1.2' }, (socket) => {
    socket.on('error', () => {}).write('* OK [CAPABILITY IMAP4rev1] ready\r\n');
    socket.on('data', (line) => socket.write(`${String(line).split(' ')[0]} OK [CAPABILITY IMAP4rev1] done\r\n`));
  });
  const wiretap = await startWiretap((await listenForTest(server)).port);
  const gateway = await startGateway({ imap: wiretap.imap, ca: fileWith(certificate.cert) });
  const [cookie, client] =
    ending === 'a logout' ? [await gateway.logIn('ann')] : [undefined, await webSocketClient(gateway.url)];
  await client?.command('a NOOP');
  const sent: Buffer[] = [];
  for (const socket of wiretap.sockets) socket.on('data', (chunk) => sent.push(chunk));
  await (client ? client.close() : gateway.request('DELETE', '/session', { cookie }));
  await expect.poll(() => wiretap.sockets.size).toBe(0);
  const types = [];
  for (let rest = Buffer.concat(sent); rest.length > 0; rest = rest.subarray(5 + rest.readUInt16BE(3)))
    types.push(rest[0]);
  expect(types.at(-1)).toBe(ALERT);
});

it.each(['* OK [ALERT] INJECTED\r\n* CAPABILITY INJECTED\r\n', '* OK INJECTED, and no line end'])(
  'drops %j that came before the handshake',
  async (injected) => {
    const { cert, key } = await createLoopbackCertificate();
    const server = createTcpServer((plain) => {
      plain.write('* OK [CAPABILITY IMAP4rev1 INJECTED] INJECTED\r\n');
      plain.once('data', () => {
        plain.write(`g1 OK begin\r\n${injected}`);
        const secure = new TLSSocket(plain, { isServer: true, cert, key }).on('error', () => {});
        secure.on('data', (line) =>
          secure.write(`* CAPABILITY IMAP4rev1 X-TRUE\r\n${String(line).split(' ')[0]} OK done\r\n`),
        );
      });
    });
    const { port } = await listenForTest(server);
    const answer = await (await startGateway({ imap: `imap://localhost:${port}`, ca: fileWith(cert) })).post(
      'a NOOP\r\n',
    );
    expect([answer.status, answer.text]).toEqual([200, expect.stringMatching(/^\* OK \[CAPABILITY IMAP4REV1 X-TRUE/)]);
    expect(answer.text).not.toContain('INJECTED');
  },
);
