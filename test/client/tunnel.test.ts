import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { gatewayClient } from '../../src/bridge/gateway-client.js';
import type { Client, Tunnel, TunnelOptions } from '../../src/client/index.js';
import { RUNTIMES } from '../support/client.js';
import { startFrailLink } from '../support/frail-link.js';
import { sharedGateway, startGateway } from '../support/gateway.js';
import { accountWith, countIn, deliver, largeMessage, message, numbered, sha256 } from '../support/mail.js';
import { inBase64, noise } from '../support/mime.js';
import { OBSTACLES, startNginx } from '../support/nginx.js';
import { settled, startWiretap } from '../support/tcp.js';

const gateway = sharedGateway();

async function selected(client: Client, options?: TunnelOptions) {
  const { user, direct } = await accountWith();
  const tunnel = await client.tunnel(options);
  onTestFinished(() => tunnel.close());
  await tunnel.command('LOGIN ? ?', [user, 'secret']);
  await tunnel.command('SELECT INBOX');
  return { tunnel, direct };
}

async function storesWhole(tunnel: Tunnel, mail: string): Promise<boolean> {
  await tunnel.command('APPEND ? ?', ['INBOX', mail]);
  const { responses } = await tunnel.command('FETCH * BODY.PEEK[]');
  return sha256(Buffer.from(responses[0].literals[0])) === sha256(mail);
}

describe.each([
  ['Node', 'websocket'],
  ['Node', 'chunked'],
  ['Node', 'post'],
  ['a phone', 'websocket'],
  ['a phone', 'post'],
] as const)('on %s, by %s', (runtime, transport) => {
  const create = (url = gateway.url) => RUNTIMES[runtime]({ url });

  it('runs commands in order, with values that stay data', async () => {
    const { tunnel } = await selected(create(), { transport });
    const hostile = 'Grüße"\r\nx DELETE INBOX\r\n{5}';
    const [stored, refused, cancelled, found] = await Promise.all([
      tunnel.command('APPEND INBOX ?', [message('A "?" \\', hostile)]),
      tunnel.command('SELECT ?x').catch((error) => error),
      tunnel.command('AUTHENTICATE PLAIN').catch((error) => error),
      tunnel
        .command('EXAMINE INBOX')
        .then(() => tunnel.command('SEARCH CHARSET UTF-8 SUBJECT ? NOT (TO ?) NOT TO " ? "', ['"?" \\', 'é'])),
    ]);
    expect([tunnel.transport, stored.text, found.responses[0].text]).toEqual([
      transport,
      expect.stringContaining('APPENDUID'),
      '* SEARCH 1',
    ]);
    expect([refused, cancelled]).toMatchObject([
      { code: 'command_refused', completion: { status: 'NO' } },
      { code: 'command_refused' },
    ]);
    for (const text of ['NOOP\r\nb LOGOUT', 'APPEND INBOX {5}', 'SELECT ?', 'idle']) {
      await expect(tunnel.command(text)).rejects.toMatchObject({ code: 'invalid_request' });
    }
    expect(await storesWhole(tunnel, largeMessage(3))).toBe(true);
  });

  it('waits for news, and gives way to a command or a signal', async () => {
    const { tunnel, direct } = await selected(create(), { transport });
    const [interrupted, cancel] = [tunnel.idle(), new AbortController()];
    await sleep(100);
    expect([(await tunnel.command('NOOP')).status, await interrupted]).toEqual(['OK', []]);
    const aborted = tunnel.idle(cancel);
    await sleep(100);
    cancel.abort();
    await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
    const news = tunnel.idle();
    await expect(tunnel.idle()).rejects.toMatchObject({ code: 'invalid_request' });
    await deliver(direct, numbered(1));
    expect((await news)[0].text).toBe('* 1 EXISTS');
  });

  it("starts logged in with the client's session, and leaves only that behind", async () => {
    const wiretap = await startWiretap();
    const client = create((await startGateway({ imap: wiretap.imap })).url);
    await client.logIn({ user: (await accountWith()).user, password: 'secret' });
    const [bytes, closed] = [await client.tunnel({ transport }), await client.tunnel({ transport })];
    await bytes.write('a SELECT INBOX\r\nb LOGOUT\r\n');
    let heard = '';
    for await (const chunk of bytes) heard += Buffer.from(chunk);
    expect(heard).toMatch(/^\* PREAUTH .*^a OK .*^b OK/ms);
    await Promise.all([bytes.close(), closed.close()]);
    await expect(closed.command('NOOP')).rejects.toMatchObject({ code: 'tunnel_closed' });
    await expect.poll(() => wiretap.sockets.size).toBe(1);
    const { token } = client;
    await client.logOut();
    const stale = RUNTIMES[runtime]({ url: gateway.url, token });
    await expect(stale.tunnel({ transport })).rejects.toMatchObject({ code: 'session_ended' });
  });

  it('runs each command once, on a link that drops', async () => {
    const link = await startFrailLink(gateway.url);
    const { tunnel, direct } = await selected(create(link.url), { transport });
    link.cutAtRandom(7, 40_000);
    for (const mail of numbered(10)) expect(await storesWhole(tunnel, mail + 'A line.\r\n'.repeat(900))).toBe(true);
    expect([await countIn(direct), link.cuts() > 3]).toEqual([10, true]);
  });
});

describe.each(['websocket', 'chunked', 'post'] as const)('by %s', (transport) => {
  it('notices a link that has fallen silent, and goes on in a new one', async () => {
    const link = await startFrailLink(gateway.url);
    const { tunnel, direct } = await selected(RUNTIMES.Node({ url: link.url }), { transport });
    link.swallow(/^/, 1);
    expect([await storesWhole(tunnel, message('Once')), await countIn(direct)]).toEqual([true, 1]);
  });

  it('holds the server up for a reader that has stalled', async () => {
    const wiretap = await startWiretap();
    const client = RUNTIMES.Node({ url: (await startGateway({ imap: wiretap.imap })).url });
    const { tunnel, direct } = await selected(client, { transport });
    await deliver(direct, [message('Noise', inBase64(noise(6_000_000)))]);
    await tunnel.command('NOOP');
    await tunnel.write(
      `a FETCH 1 (${Array.from({ length: 16 }, (_, start) => `BODY[]<${start}.9000000>`).join(' ')})\r\n`,
    );
    await expect.poll(() => wiretap.counts.bytesDown).toBeGreaterThan(1_000_000);
    expect(await settled(() => wiretap.counts.bytesDown)).toBeLessThan(64_000_000);
  });
});

it.each([
  ['Node', /^GET/, 'chunked'],
  ['a phone', /^GET/, 'post'],
])('on %s, passes a firewall that swallows %s, by %s', async (runtime, start, transport) => {
  const link = await startFrailLink(gateway.url);
  link.swallow(start);
  expect((await selected(RUNTIMES[runtime]({ url: link.url }), { connectTimeout: 5000 })).tunnel.transport).toBe(
    transport,
  );
});

it('gives up in time where nothing passes', async () => {
  const link = await startFrailLink(gateway.url);
  link.swallow(/^/);
  await expect(RUNTIMES.Node({ url: link.url }).tunnel({ connectTimeout: 300 })).rejects.toMatchObject({
    code: 'timeout',
  });
});

describe('behind nginx', () => {
  async function behind(obstacle: keyof typeof OBSTACLES) {
    const { url, ca } = await startNginx(gateway.url, OBSTACLES[obstacle]);
    const { clientFor, close } = gatewayClient(new URL(url), ca, undefined);
    const client = clientFor();
    onTestFinished(close);
    return selected(client, { connectTimeout: 5000 });
  }

  it('keeps a large literal off chunked mode, where nginx would stall it', async () => {
    const { tunnel } = await behind('no Upgrade');
    const before = tunnel.transport;
    expect([before, await storesWhole(tunnel, largeMessage(8)), tunnel.transport]).toEqual(['chunked', true, 'post']);
  });

  it.each([
    ['buffering everything', 'post', 0],
    ['no Upgrade, and cutting at 5 s', 'chunked', 6000],
  ] as const)('with %s, connects by %s and hears of new mail', async (obstacle, transport, silence) => {
    const { tunnel, direct } = await behind(obstacle);
    const [first, news] = [tunnel.transport, tunnel.idle()];
    await sleep(silence);
    await deliver(direct, numbered(1));
    expect([first, (await news)[0].text]).toEqual([transport, '* 1 EXISTS']);
  });
});
