import { createServer } from 'node:tls';
import { expect, it } from 'vitest';
import { dovecotWith, sharedAuthority } from '../support/certificates.js';
import { type SrvRecord, startDns } from '../support/dns.js';
import { startGateway } from '../support/gateway.js';
import { newUser } from '../support/mail.js';
import { freePort } from '../support/processes.js';
import { sharedSubmission } from '../support/submission.js';
import { listenForTest, startWiretap } from '../support/tcp.js';

const authority = sharedAuthority();
const site = sharedSubmission(dovecotWith(authority.issue('DNS:example.test,DNS:mx.provider.test')));

async function setUp(records: Record<string, SrvRecord[]>, domain = 'example.test') {
  const { dns, asked } = await startDns(records);
  const gateway = await startGateway({ imap: `srv://${domain}`, smtp: `srv://${domain}`, dns, ca: authority.certFile });
  const user = `${newUser()}@example.test`;
  return { gateway, asked, user, call: gateway.as(user) };
}

it('prefers implicit TLS whatever the priorities, passes over a dead server, and asks once', async () => {
  const [imaps, smtps] = [await startWiretap(site.imapsPort), await startWiretap(site.smtpsPort)];
  const { gateway, call, asked, user } = await setUp(
    {
      '_imap._tcp.example.test': [{ port: site.starttlsPort, priority: 0 }],
      '_imaps._tcp.example.test': [
        { port: site.imapsPort, priority: 30 },
        { port: imaps.port, priority: 20 },
        { port: await freePort(), priority: 10 },
      ],
      '_submission._tcp.example.test': [{ port: site.submissionPort, priority: 0 }],
      '_submissions._tcp.example.test': [{ port: smtps.port, priority: 10 }],
    },
    'Example.TEST',
  );
  expect((await call('POST', '/outbox?copy=false', { body: { to: 'you@example.com' } })).status).toBe(201);
  await gateway.logIn(newUser());
  expect([imaps.counts.total, smtps.counts.total, site.sink.from(user).length, asked.length]).toEqual([2, 1, 1, 4]);
  expect(gateway.log.join('')).toContain('"task":"dial-srv-target"');
});

it('uses STARTTLS where the domain offers nothing else', async () => {
  const { call } = await setUp({
    '_imaps._tcp.example.test': [{ port: 0, target: '.' }],
    '_imap._tcp.example.test': [{ port: site.starttlsPort }],
    '_submission._tcp.example.test': [{ port: site.submissionPort }],
  });
  expect((await call('GET', '/session')).json.tls.verifiedBy).toBe('authority');
  expect((await call('POST', '/outbox', { body: { to: 'you@example.com' } })).status).toBe(201);
});

it('refuses a certificate that names only the target of the record, which anyone on the way can forge', async () => {
  const { call } = await setUp({ '_imaps._tcp.other.test': [{ port: site.imapsPort }] }, 'other.test');
  expect((await call('GET', '/session')).json).toMatchObject({
    code: 'upstream_untrusted',
    detail: expect.stringMatching(/mx.provider.test, and not for other.test.*imaps:\/\/HOST/),
  });
});

it.each([
  ['_imaps.example.test', 200],
  ['_imaps.other.test', 502],
  ['_xmpp-client.example.test', 502],
])('meets the SRV-ID %s with %i', async (name, status) => {
  const certificate = authority.issue(`otherName:1.3.6.1.5.5.7.8.7;IA5:${name}`);
  const { port } = await listenForTest(
    createServer(certificate, (socket) => socket.on('error', () => {}).write('* OK [CAPABILITY IMAP4rev1] hi\r\n')),
  );
  const { gateway } = await setUp({ '_imaps._tcp.example.test': [{ port }] });
  expect((await gateway.post('')).status).toBe(status);
});

it('says which records are missing', async () => {
  expect((await (await setUp({})).call('GET', '/session')).json).toMatchObject({
    code: 'upstream_unreachable',
    detail: expect.stringContaining('example.test has no SRV record for _imaps or _imap'),
  });
});
