import { createHash, X509Certificate } from 'node:crypto';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { TLSSocket, type TlsOptions } from 'node:tls';
import { describe, expect, inject, it } from 'vitest';
import { flagName } from '../../src/config/schema.js';
import { type Certificate, sharedAuthority } from '../support/certificates.js';
import { type GatewayOptions, startGateway } from '../support/gateway.js';
import { freePort, runProgram } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { listenForTest } from '../support/tcp.js';

const authority = sharedAuthority();
const good = authority.issue();
const PLAIN = Buffer.from('\0ann\0hunter2').toString('base64');
const keyPinOf = ({ cert }: Certificate) =>
  createHash('sha256')
    .update(new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64');

function answerTo(line: string, isImap: boolean): string {
  if (isImap) return `* CAPABILITY IMAP4rev1 SASL-IR AUTH=PLAIN\r\n${line.split(' ')[0]} OK done\r\n`;
  return /^EHLO/.test(line) ? '250-eager\r\n250 AUTH PLAIN\r\n' : /^AUTH/.test(line) ? '235 ok\r\n' : '550 no\r\n';
}

/** A server that asks for the password, in the clear too, and keeps all that it hears. Without `tls` it has no STARTTLS. */
async function startEavesdropper(scheme: string, tls?: TlsOptions) {
  const [isImap, isImplicit] = [scheme.startsWith('imap'), scheme.endsWith('s')];
  const heard: string[] = [];
  const secure = (plain: Socket) => serve(new TLSSocket(plain, { isServer: true, ...tls }).on('error', () => {}));
  function serve(socket: Socket): Socket {
    return socket.on('data', (chunk) => {
      const line = `${chunk}`;
      heard.push(line);
      if (!/STARTTLS/.test(line)) return void socket.write(answerTo(line, isImap));
      if (!tls) return void socket.write(isImap ? `${line.split(' ')[0]} BAD what\r\n` : '502 what\r\n');
      socket.removeAllListeners('data').write(isImap ? `${line.split(' ')[0]} OK go\r\n` : '220 go\r\n');
      secure(socket);
    });
  }
  const { port } = await listenForTest(
    createServer((plain) => (isImplicit ? secure(plain) : serve(plain)).write(isImap ? '* OK hi\r\n' : '220 hi\r\n')),
  );
  return { url: `${scheme}://localhost:${port}`, heard };
}

/** Hands the gateway a password by REST and in a tunnel. */
async function offerPassword(scheme: string, tls: TlsOptions | undefined, options: GatewayOptions = {}) {
  const { url, heard } = await startEavesdropper(scheme, tls);
  const isImap = scheme.startsWith('imap');
  const servers = isImap ? { imap: url } : { imap: (await startScriptedServer()).imap, smtp: url };
  const gateway = await startGateway({ ...servers, ca: authority.certFile, ...options });
  const body = { from: 'ann@example.com', to: 'you@example.com' };
  const answers = [
    await gateway.as('ann', 'hunter2')(
      isImap ? 'GET' : 'POST',
      isImap ? '/session' : '/outbox',
      isImap ? {} : { body },
    ),
    await (isImap
      ? gateway.post(`a AUTHENTICATE PLAIN ${PLAIN}\r\n`)
      : gateway.post(`EHLO me\r\nAUTH PLAIN ${PLAIN}\r\n`, {}, '/lemonade/smtp')),
  ];
  return { answers, heard: heard.join('') };
}

const OLD_TLS = { minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT@SECLEVEL=0' } as const;
const FAULTS: [string, TlsOptions, GatewayOptions, RegExp][] = [
  ['an expired certificate', authority.issue(undefined, { days: 0 }), {}, /has expired.*Renew it/],
  [
    'a misnamed certificate',
    authority.issue('DNS:other.example'),
    {},
    /is for DNS:other.example, and not for localhost/,
  ],
  ['a self-signed certificate', authority.selfSigned(), {}, /self-signed.*--ca/],
  ['an unknown authority', good, { ca: inject('dovecot').caFile }, /not trusted.*--ca/],
  ['a key that is not pinned', good, { pin: keyPinOf(authority) }, /matches no pin.*operator/],
  ['TLS 1.1', { ...good, ...OLD_TLS }, {}, /TLS 1.2 or later.*newer TLS version/],
  ['TLS 1.2 with --min-tls 1.3', { ...good, maxVersion: 'TLSv1.2' }, { minTls: '1.3' }, /TLS 1.3 or later.*newer/],
];

describe.each(['imaps', 'imap', 'smtps', 'smtp'])('%s://', (scheme) => {
  it('gives the password to a server that it trusts', async () => {
    expect((await offerPassword(scheme, good)).heard.split(PLAIN)).toHaveLength(3);
  });

  it.each(FAULTS)('sends nothing to a server with %s', async (_, tls, options, cause) => {
    const { answers, heard } = await offerPassword(scheme, tls, options);
    const refusal = { status: 502, code: 'upstream_untrusted', detail: expect.stringMatching(cause) };
    expect(answers.map(({ json }) => json)).toMatchObject([refusal, refusal]);
    expect(heard.replace(/^(?:EHLO \[.*\]|(?:g1 )?STARTTLS)\r\n/gm, '')).toBe('');
  });
});

it.each([
  ['imap', 'g1 STARTTLS\r\n'],
  ['smtp', 'EHLO [127.0.0.1]\r\nSTARTTLS\r\n'],
])('sends nothing more by %s:// where STARTTLS was stripped', async (scheme, attempt) => {
  const { answers, heard } = await offerPassword(scheme, undefined);
  expect([answers.map(({ json }) => json.code), heard]).toEqual([
    Array(2).fill('upstream_untrusted'),
    attempt.repeat(2),
  ]);
});

it('trusts a pinned key or certificate, however the hash is written, and says that no authority does', async () => {
  const own = authority.selfSigned();
  const { fingerprint256 } = new X509Certificate(own.cert);
  const pins = [`sha256//${keyPinOf(own)}`, `sha256 Fingerprint=${fingerprint256}`, fingerprint256.toLowerCase()];
  for (const pin of pins) {
    const { answers } = await offerPassword('imaps', own, { pin: [keyPinOf(good), pin] });
    expect([answers[0].json.tls.verifiedBy, answers[1].status]).toEqual(['pin', 200]);
  }
});

it('holds a named upstream to --ca and --min-tls', async () => {
  const upstreams = { old: { imap: (await startEavesdropper('imaps', { ...good, maxVersion: 'TLSv1.2' })).url } };
  const statusWith = async (minTls: string) =>
    (await (await startGateway({ upstreams, ca: authority.certFile, minTls })).post('', {}, '/lemonade?upstream=old'))
      .status;
  expect([await statusWith('1.2'), await statusWith('1.3')]).toEqual([200, 502]);
});

describe('check', () => {
  const MAIN = join(import.meta.dirname, '../../dist/cli/main.js');
  const { imapsPort, starttlsPort, caFile } = inject('dovecot');

  async function check(options: GatewayOptions) {
    const flags = Object.entries(options).map(([key, value]) => `--${flagName(key)}=${value}`);
    const { code, stdout } = await runProgram(process.execPath, [MAIN, 'check', ...flags]);
    return [code, ...stdout.trimEnd().split('\n').slice(1)];
  }

  it('passes a good set-up, and sends no login', async () => {
    const smtp = await startEavesdropper('smtp', good);
    const upstreams = JSON.stringify({
      other: { imap: (await startEavesdropper('imaps', good)).url, smtp: smtp.url, pin: keyPinOf(good) },
    });
    const options = {
      imap: `imaps://localhost:${imapsPort}`,
      ca: caFile,
      upstreams,
      redis: inject('redisUrl'),
      secret: 's',
    };
    const subjects = [
      'default imap .*TLSv1.3.*trusted, valid until',
      'other imap .*only by its pin.*valid until',
      'other smtp',
      'redis',
    ];
    expect(await check(options)).toEqual([0, ...subjects.map((subject) => expect.stringMatching(`^ok +${subject}`))]);
    expect(smtp.heard.join('')).not.toContain('AUTH');
  });

  it('explains each fault in one line, with the cure', async () => {
    const ca = authority.certFile;
    const cases: [GatewayOptions, RegExp][] = [
      [{ imap: `imaps://localhost:${await freePort()}` }, /cannot be reached.*Check its host and port/],
      [{ imap: `imaps://localhost:${starttlsPort}` }, /write imap:\/\//],
      [{ imap: (await startEavesdropper('smtps', good)).url.replace('smtp', 'imap') }, /its IMAP port/],
      [{ imap: (await startEavesdropper('imap')).url }, /refused STARTTLS.*Turn it on/],
    ];
    for (const [, tls, options, cause] of FAULTS)
      cases.push([{ imap: (await startEavesdropper('imaps', tls)).url, ...options }, cause]);
    const upstreams = JSON.stringify(
      Object.fromEntries(cases.map(([options], index) => [`u${index}`, { ca, ...options }])),
    );
    expect(await check({ upstreams })).toEqual([
      1,
      ...cases.map(([, cause]) => expect.stringMatching(`^FAIL .*${cause.source}`)),
    ]);
  });

  it('says which scheme a silent port may need', async () => {
    const lines = await check({ imap: `imap://localhost:${imapsPort}`, connectTimeout: '1s' });
    expect(lines).toEqual([1, expect.stringMatching(/^FAIL .*write imaps:\/\//)]);
  });

  it('says that Redis is down', async () => {
    const redis = await startRedis();
    await redis.stop();
    const lines = await check({ imap: `imaps://localhost:${imapsPort}`, ca: caFile, redis: redis.url, secret: 's' });
    expect(lines).toEqual([1, expect.stringMatching(/^ok/), expect.stringMatching(/^FAIL +redis: .*ECONNREFUSED/)]);
  });
});
