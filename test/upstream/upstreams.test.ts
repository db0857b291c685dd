import { readFileSync } from 'node:fs';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { dovecotWith, sharedAuthority } from '../support/certificates.js';
import { startDovecot } from '../support/dovecot.js';
import { type GatewayOptions, startGateway, upstreamOf } from '../support/gateway.js';
import { webSocketClient } from '../support/imap-client.js';
import { accountWith, message, newUser } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { freePort } from '../support/processes.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { sharedSubmission, startSubmitting } from '../support/submission.js';

const base64 = (text: string) => Buffer.from(text).toString('base64');
const site = sharedSubmission();

describe('several upstreams', () => {
  async function setUp(options: GatewayOptions = {}) {
    const other = await startScriptedServer([[/AUTHENTICATE \w+$/, ['+ ']]], {
      capabilities: 'IMAP4rev1 SASL-IR AUTH=PLAIN',
    });
    const upstreams = { Work: { ...site.options, domains: ['work.example', 'bücher.example'] } };
    const gateway = await startGateway({ imap: other.imap, upstreams, ...options });
    return { gateway, other, user: `${newUser()}@WORK.example` };
  }

  it('picks one by its name, else by the domain, else the one without domains', async () => {
    const { gateway } = await setUp();
    const upstreamFor = async (user: string, query = '') => {
      const { json } = await gateway.as(user)('GET', `/session${query}`);
      return json.upstream ?? json.code;
    };
    expect([
      await upstreamFor('ann@Work.Example'),
      await upstreamFor('ann@xn--bcher-kva.example'),
      await upstreamFor('ann@elsewhere.example'),
      await upstreamFor('ann', '?upstream=WORK'),
      await upstreamFor('ann@work.example', '?upstream=default'),
      await upstreamFor('ann', `?upstream=127.0.0.1:${site.imapsPort}`),
    ]).toEqual(['work', 'work', 'default', 'work', 'default', 'invalid_request']);
  });

  it.each([
    (user: string) => `a LOGIN ${user} secret\r\n`,
    (user: string) => `a AUTHENTICATE PLAIN ${base64(`\0${user}\0secret`)}\r\n`,
    (user: string) => `a AUTHENTICATE PLAIN\r\n|${base64(`\0${user}\0secret`)}\r\n`,
    (user: string) => `a AUTHENTICATE LOGIN\r\n|${base64(user)}\r\n|${base64('secret')}\r\n`,
  ])('moves a tunnel at its login, and the first server sees no credential %#', async (login) => {
    const options = onRedis();
    const { gateway, other, user } = await setUp(options);
    const tunnel = gateway.tunnel();
    let answer = await tunnel('');
    for (const step of login(user).split('|')) answer = await tunnel(step);
    expect([answer.status, answer.text]).toEqual([200, expect.stringContaining('Logged in')]);
    expect(other.heard.join()).not.toMatch(/secret|[\w+/]{16}/);
    const second = (await setUp(options)).gateway;
    expect((await second.request('GET', '/session', { cookie: tunnel.cookie })).json.upstream).toBe('work');
    expect((await second.request('GET', '/mail/?upstream=default', { cookie: tunnel.cookie })).status).toBe(400);
  });

  it('sends through the submission server of that upstream, and says where there is none', async () => {
    const { gateway, user } = await setUp();
    const smtp = `EHLO me\r\nAUTH PLAIN ${base64(`\0${user}\0secret`)}\r\nMAIL FROM:<${user}>\r\n`;
    const body = { to: 'you@example.com' };
    expect((await gateway.post(smtp, {}, '/lemonade/smtp')).status).toBe(200);
    expect((await gateway.as(user)('POST', '/outbox', { body })).status).toBe(201);
    expect((await gateway.as('ann@elsewhere.example')('POST', '/outbox', { body })).status).toBe(501);
  });

  it('keeps apart one user and password on two servers', async () => {
    const { user } = await accountWith([message('Here')]);
    const call = (await startGateway({ upstreams: { other: upstreamOf(inject('plainDovecot')) } })).as(user);
    const totals = [await call('GET', '/mail/INBOX/'), await call('GET', '/mail/INBOX/?upstream=other')];
    expect(totals.map(({ json }) => json.total)).toEqual([1, 0]);
  });

  it('asks no server about a user whose domain none serves', async () => {
    const { gateway, other } = await setUp({ domains: 'home.example' });
    const { json } = await gateway.as('ann@elsewhere.example')('GET', '/mail/');
    expect([json.code, json.detail, other.heard]).toEqual(['login_failed', expect.stringContaining('domain'), []]);
  });
});

describe("the client's address", () => {
  it.each(['none', 'id', 'proxy'])('reaches Dovecot as --pass-address %s says', async (passAddress) => {
    const [imapPort, smtpPort] = [await freePort(), await freePort()];
    const listener = (service: string, port: number) => `service ${service}-login {
  inet_listener front {
    port = ${port}
    ssl = yes
    haproxy = ${passAddress === 'proxy' ? 'yes' : 'no'}
  }
}`;
    const trust = 'login_trusted_networks = 127.0.0.1\nhaproxy_trusted_networks = 127.0.0.1';
    const settings = [trust, listener('imap', imapPort), listener('submission', smtpPort)];
    const dovecot = await startSubmitting(site.sink.port, settings.join('\n'));
    onTestFinished(dovecot.stop);
    const servers = {
      imap: `imaps://127.0.0.1:${imapPort}`,
      smtp: `smtps://127.0.0.1:${smtpPort}`,
      ca: dovecot.caFile,
    };
    const gateway = await startGateway({ ...servers, passAddress, trustProxy: '127.0.0.1' });
    const from = (address: string) => ({ headers: { 'x-forwarded-for': address } });
    const body = { to: 'you@example.com' };
    await gateway.as('ann@example.com')('POST', '/outbox?copy=false', { ...from('203.0.113.5'), body });
    await gateway.post('a ID ("x-originating-ip" "192.0.2.66")\r\nb LOGIN bob secret\r\n', from('2001:db8::5'));

    const logins = () =>
      Array.from(
        readFileSync(dovecot.logFile, 'utf8').matchAll(/(\w+)-login: Info: Login: .*?rip=([^,]+)/g),
        ([, ...seen]) => seen.join(' '),
      );
    const expected = {
      none: ['imap 127.0.0.1', 'imap 127.0.0.1', 'submission 127.0.0.1'],
      id: ['imap 2001:db8::5', 'imap 203.0.113.5', 'submission 127.0.0.1'],
      proxy: ['imap 2001:db8::5', 'imap 203.0.113.5', 'submission 203.0.113.5'],
    }[passAddress];
    await expect.poll(() => logins().sort()).toEqual(expected);
  });
});

describe("the gateway's own identity", () => {
  const authority = sharedAuthority();
  const { certFile: clientCert, keyFile: clientKey } = authority.issue('DNS:gateway.test', { name: 'archive' });
  const [ownUser, ownPassword] = ['archive', 'a long own password'];
  const ownLogin = `${ownUser}:${ownPassword}`;

  async function dovecotThatKnowsCertificates(more: string) {
    const dovecot = await startDovecot(`${dovecotWith(authority.issue())}
ssl_ca = <${authority.certFile}
ssl_verify_client_cert = yes
ssl_require_crl = no
${more}`);
    onTestFinished(dovecot.stop);
    return { ...upstreamOf(dovecot), ca: authority.certFile };
  }

  it('is shown to a server that demands a certificate besides the password', async () => {
    const server = await dovecotThatKnowsCertificates('auth_ssl_require_client_cert = yes');
    const statusWith = async (options: GatewayOptions, password?: string) =>
      (await (await startGateway({ ...server, ...options })).as('ann', password)('GET', '/mail/')).status;
    const shown = { clientCert, clientKey };
    expect([await statusWith({}), await statusWith(shown), await statusWith(shown, 'wrong')]).toEqual([502, 200, 401]);
  });

  it('logs in by EXTERNAL for --own-login, and for no stranger', async () => {
    const server = await dovecotThatKnowsCertificates(`auth_mechanisms = plain external
auth_ssl_username_from_cert = yes
passdb {
  driver = static
  mechanisms = external
  args = nodelay=y nopassword=y
}`);
    const gateway = await startGateway({ ...server, clientCert, clientKey, ownLogin });
    const own = gateway.as(ownUser, ownPassword);
    const headers = { 'content-type': 'message/rfc822' };
    expect((await own('POST', '/mail/INBOX/', { body: message('Own'), headers })).status).toBe(201);
    const client = await webSocketClient(gateway.url, { cookie: await gateway.logIn(ownUser, ownPassword) });
    expect(await client.command('a SELECT INBOX')).toContain('* 1 EXISTS');

    expect((await gateway.as('ann')('GET', '/mail/INBOX/')).json.total).toBe(0);
    expect((await gateway.as('ARCHIVE', 'secret')('GET', '/mail/')).status).toBe(401);
    const stranger = await gateway.post('a CAPABILITY\r\nb AUTHENTICATE EXTERNAL =\r\nc SELECT INBOX\r\n');
    expect([stranger.status, stranger.text]).toEqual([500, expect.not.stringMatching(/AUTH=EXTERNAL|EXISTS/)]);
    expect((await gateway.post(`a LOGIN ${ownUser} secret\r\n`)).text).toMatch(/^a NO/m);
  });

  it('takes PREAUTH for --own-login alone, and sends that password nowhere', async () => {
    const server = await startScriptedServer([], { greeting: ['* PREAUTH [CAPABILITY IMAP4rev1] you are known'] });
    const gateway = await startGateway({ imap: server.imap, ownLogin });
    const answers = [
      await gateway.as(ownUser, ownPassword)('GET', '/session'),
      await gateway.as(ownUser, 'a guess')('GET', '/session'),
      await gateway.as('ann')('GET', '/session'),
      await gateway.post('a SELECT INBOX\r\n'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 401, 502, 502]);
    expect(server.heard.join()).not.toMatch(/LOGIN|AUTH|SELECT/);
  });
});
