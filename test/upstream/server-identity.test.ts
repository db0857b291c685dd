import { X509Certificate } from 'node:crypto';
import { createServer } from 'node:tls';
import { expect, it } from 'vitest';
import { checkMailServerIdentity } from '../../src/upstream/server-identity.js';
import { sharedAuthority } from '../support/certificates.js';
import { startDns } from '../support/dns.js';
import { startGateway } from '../support/gateway.js';
import { listenForTest } from '../support/tcp.js';

const authority = sharedAuthority();
const HOST = 'imap.example.test';

it.each([
  ['DNS:IMAP.Example.test', 'server', true],
  ['DNS:*.example.test', 'server', true],
  [`DNS:i*.example.test,DNS:${HOST}`, 'server', true],
  ['email:ann@example.test', HOST, true],
  ['IP:127.0.0.1', '*.example.test', true],
  ['DNS:i*.example.test', HOST, false],
  ['DNS:*p.example.test,DNS:i*p.example.test,DNS:imap*.example.test', 'server', false],
  ['DNS:imap.*.test,DNS:*.*.test,DNS:*.test,DNS:*.imap.example.test', 'server', false],
  ['IP:127.0.0.1', 'i*.example.test', false],
  [`URI:imap://${HOST}`, HOST, false],
  ['otherName:1.3.6.1.5.5.7.8.7;IA5STRING:_imaps.other.test', HOST, false],
])('finds that %s with the common name %s is for the host: %s', (names, name, isAccepted) => {
  const certificate = new X509Certificate(authority.issue(names, { name }).cert).toLegacyObject();
  expect(checkMailServerIdentity(HOST, certificate) === undefined).toBe(isAccepted);
});

it('refuses a partial wildcard for IMAP and SMTP, unless the certificate is pinned', async () => {
  const certificate = authority.issue('DNS:i*.example.test');
  const heard: string[] = [];
  async function serve(greeting: string) {
    const server = createServer(certificate, (socket) => {
      socket.on('error', () => {}).on('data', (chunk) => heard.push(`${chunk}`) && socket.destroy());
      socket.write(greeting);
    });
    return [{ port: (await listenForTest(server)).port }];
  }
  const { dns } = await startDns({
    [`_imaps._tcp.${HOST}`]: await serve('* OK hi\r\n'),
    [`_submissions._tcp.${HOST}`]: await serve('220 hi\r\n'),
  });
  async function connectBoth(pin?: string) {
    const gateway = await startGateway({
      imap: `srv://${HOST}`,
      smtp: `srv://${HOST}`,
      dns,
      ca: authority.certFile,
      pin,
    });
    return [await gateway.post('a NOOP\r\n'), await gateway.post('EHLO me\r\n', {}, '/lemonade/smtp')];
  }
  const refusal = { code: 'upstream_untrusted', detail: expect.stringContaining('the whole first label') };
  expect((await connectBoth()).map(({ json }) => json)).toMatchObject([refusal, refusal]);
  expect(heard).toEqual([]);
  await connectBoth(new X509Certificate(certificate.cert).fingerprint256);
  expect(heard.join('')).toMatch(/(?:NOOP|CAPABILITY).*EHLO/s);
});
