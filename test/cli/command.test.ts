import { rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { flagName } from '../../src/config/schema.js';
import { BRIDGE, MEDIA, SERVE } from '../../src/config/settings.js';
import { createLoopbackCertificate } from '../../src/demo/certificate.js';
import { clientOf, upstreamOf } from '../support/gateway.js';
import { chunkedClient, plainClient, webSocketClient } from '../support/imap-client.js';
import { accountWith, message } from '../support/mail.js';
import { freePort, runProgram, startDaemon, tempDirectory } from '../support/processes.js';
import { startScriptedServer } from '../support/scripted-server.js';

// These run what `npm test` has just built.
const ROOT = join(import.meta.dirname, '../..');
const MAIN = join(ROOT, 'dist/cli/main.js');
const run = (...args: string[]) => runProgram(process.execPath, [MAIN, ...args]);

async function start(args: string[], script = MAIN, variables = {}) {
  const port = await freePort();
  const daemon = await startDaemon(process.execPath, [script, ...args, '--port', `${port}`], port, variables);
  onTestFinished(async () => void (await daemon.stop()));
  return { ...daemon, port, url: `http://127.0.0.1:${port}` };
}

function scratch(): string {
  const directory = tempDirectory('cli');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}

it('lists every setting in --help', async () => {
  for (const [table, args] of [
    [SERVE, []],
    [BRIDGE, ['bridge']],
    [MEDIA, ['media']],
  ] as const) {
    const { code, stdout } = await run(...args, '--help');
    expect([code, Object.keys(table).filter((key) => !stdout.includes(`  --${flagName(key)} `))]).toEqual([0, []]);
  }
});

it('starts without the packages that only some requests need, or that are in its bundle', async () => {
  const { output, stop } = await start(['--imap', 'imaps://localhost'], MAIN, { NODE_DEBUG: 'esm,module' });
  await stop();
  const names = 'fastify ajv css-tree htmlparser2 ical.js ioredis nodemailer sanitize-html saxes typebox undici';
  expect(names.split(' ').filter((name) => output().includes(`/node_modules/${name}/`))).toEqual(['fastify']);
  // scripts/bundle-command.mjs says why CommonJS packages are required, and not imported.
  expect(output().match(/Translating CJSModule.*/g)).toBeNull();
});

it.each([
  ['', '--imap is not set'],
  ['--demo --host 0.0.0.0', '--host must be a loopback address'],
  ['--imap imaps://localhost --redis redis://localhost', '--secret is required'],
  [`--imap imaps://localhost --tls-cert ${inject('dovecot').caFile}`, '--tls-key'],
  [`--demo --port ${inject('dovecot').imapsPort}`, 'EADDRINUSE'],
  ['bridge', '--gateway is not set'],
  ['media', '--imap is not set'],
  ['media --imap imaps://localhost --rtp-ports 5-9', '--rtp-ports must be'],
])('exits with 2 and one clear line for bad settings %#', async (args, cause) => {
  const { code, stderr } = await run(...args.split(' ').filter(Boolean));
  expect([code, stderr.split('\n')[0], stderr]).toEqual([
    2,
    expect.stringContaining(cause),
    expect.not.stringContaining('    at '),
  ]);
});

it('exits with 1 when Redis cannot be reached, without its password', async () => {
  const { code, stdout, stderr } = await run(
    '--imap',
    'imaps://localhost',
    '--secret',
    's',
    '--redis',
    `redis://:hunter2@127.0.0.1:${await freePort()}`,
  );
  expect([code, stderr, stdout + stderr]).toEqual([
    1,
    expect.stringMatching(/Redis.*ECONNREFUSED/),
    expect.not.stringContaining('hunter2'),
  ]);
});

describe('what npm start runs', () => {
  const START = join(ROOT, 'scripts/start.mjs');

  it('serves the sample messages, and prints curl lines that work as pasted', async () => {
    const { url, output } = await start([], START);
    await expect.poll(output).toContain('npm start -- --imap');
    const answers = [];
    for (const line of output().match(/^ {2}(curl|printf) .*/gm) ?? [])
      answers.push((await runProgram('sh', ['-c', line])).stdout);
    const [mailboxes, page, mail, flags, sent, tunnel] = answers;
    expect(JSON.parse(mailboxes).mailboxes.reduce((sum: number, { total }: any) => sum + total, 0)).toBe(16);
    expect(JSON.parse(page).messages.map(({ subject }: any) => subject)).toContain('収穫のお知らせ 🍋');
    expect(JSON.parse(sent).accepted).toEqual(['you@example.com']);
    expect([mail, JSON.parse(flags).flags, tunnel]).toEqual([
      expect.stringContaining('Subject: Welcome'),
      ['\\Seen'],
      expect.stringMatching(/^c OK/m),
    ]);

    const demo = clientOf(url).as('demo', 'demo');
    const { location } = (await demo('PUT', '/mail/Drafts/', { body: message('Café') })).headers;
    expect((await demo('GET', location as string)).text).toBe(message('Café'));
    expect([(await demo('DELETE', location as string)).status, (await demo('GET', location as string)).status]).toEqual(
      [204, 404],
    );
  });

  it('serves a real server named by a variable, to curl with one cookie for the tunnel and REST', async () => {
    const { user } = await accountWith([message('For curl')]);
    const { imap, ca } = upstreamOf();
    const { url } = await start([], START, { LEMONADE_IMAP: imap, LEMONADE_CA: ca });
    const cwd = scratch();
    const curl = async (...args: string[]) =>
      (await runProgram('curl', ['-sS', '-b', 'jar', '-c', 'jar', ...args], { cwd })).stdout;
    const tunnel = (body: string) =>
      curl('-w', '%{http_code}', '-H', 'Content-Type: application/vnd.lemonade', '-d', body, `${url}/lemonade`);

    expect(await tunnel(`a LOGIN ${user} secret`)).toMatch(/^a OK.*200$/ms);
    expect(await curl(`${url}/mail/INBOX/1`)).toBe(message('For curl'));
    expect(await curl('-X', 'PATCH', '-d', '{"add":["flagged"]}', `${url}/mail/INBOX/1/flags`)).toContain('Flagged');
    writeFileSync(join(cwd, 'new.eml'), message('Uploaded'));
    expect(JSON.parse(await curl('-T', 'new.eml', `${url}/mail/INBOX/`)).uid).toBe(2);
    expect([await tunnel('b APPEND INBOX {4}'), await tunnel('A: b')]).toEqual([
      expect.stringMatching(/202$/),
      expect.stringMatching(/200$/),
    ]);
    expect(await tunnel('c SELECT INBOX\nd SEARCH FLAGGED')).toMatch(/3 EXISTS.*SEARCH 1\r\n/s);
  });
});

it('serves HTTPS with a Secure cookie, is reached by a bridge, and stops with a handshake under way', async () => {
  const [{ cert, key }, directory] = [await createLoopbackCertificate(), scratch()];
  writeFileSync(join(directory, 'cert'), cert);
  writeFileSync(join(directory, 'key'), key);
  const tls = ['--tls-cert', join(directory, 'cert'), '--tls-key', join(directory, 'key')];
  const { port, stop } = await start(['--demo', '--shutdown-timeout', '200ms', ...tls]);
  const neverShakesHands = connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void neverShakesHands.destroy());
  const url = `https://localhost:${port}`;
  expect((await clientOf(url).post('', { ca: cert })).headers['set-cookie']?.[0]).toContain('; Secure');

  const bridge = await start(['bridge', '--gateway', url, '--ca', join(directory, 'cert')]);
  expect(await plainClient(bridge.port).command('a LOGIN demo demo')).toMatch(/^a OK/m);
  expect([await bridge.stop(), await stop()]).toEqual([0, 0]);
});

it('at SIGTERM lets running commands end, says BYE, logs out upstream and exits with 0', async () => {
  const running: (() => void)[] = [];
  const server = await startScriptedServer([
    [/SLOW/, ({ socket, tag }) => void running.push(() => socket.write(`${tag} OK at last\r\n`))],
    [/IDLE/, ['+ idling']],
    [/^DONE/, ['i OK done']],
  ]);
  const { url, stop } = await start(['--imap', server.imap]);
  const gateway = clientOf(url);
  expect((await gateway.request('GET', '/healthz')).json).toEqual({ status: 'ok' });
  await gateway.logIn('u');
  const [idle, busy] = [await chunkedClient(url), await webSocketClient(url)];
  idle.write('i IDLE\r\n');
  await idle.until(/^\+/);
  busy.write('b SLOW\r\n');
  const post = gateway.post('p SLOW\r\n');
  await expect.poll(() => running).toHaveLength(2);

  const stopped = stop();
  expect(await idle.closed()).toMatch(/^\* BYE .*shutting down/);
  for (const finish of running) finish();
  expect([(await post).status, await busy.closeCode]).toEqual([200, 1001]);
  expect(busy.unread).toMatch(/^b OK at last\r\n\* BYE/m);
  expect([await stopped, server.heard.filter((line) => line.endsWith(' LOGOUT')).length]).toEqual([0, 4]);
});
