import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectPlain, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'node:tls';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { readMediaServers } from '../../../src/mail/tickets/media-servers.js';
import { sharedBrowser } from '../../support/browser.js';
import { clientOf, startGateway, upstreamOf } from '../../support/gateway.js';
import { beginRequest, send } from '../../support/http.js';
import { accountWith, message, sha256 } from '../../support/mail.js';
import { mailWith, pictures, recorded, sharedPawnshop, tones } from '../../support/media.js';
import { noise } from '../../support/mime.js';
import { startNginx } from '../../support/nginx.js';
import { onRedis } from '../../support/nodes.js';
import { runProgram } from '../../support/processes.js';
import { restOn, SERVERS } from '../../support/servers.js';
import { listenForTest } from '../../support/tcp.js';

const [pawnshop, openPage] = [sharedPawnshop(), sharedBrowser()];
const BYTES = noise(1_500_000);
const MAIL = mailWith('video/mp4', 'clip.mp4', BYTES);
const NEW = '/mail/INBOX/1/ticket';
const forPart = (more = {}) => ({ body: { part: '2', ...more } });
const statusOf = async (url: string, method = 'GET') => (await send(method, url)).status;

it.each(SERVERS)('on %s, a ticket serves its part without a login, in ranges, until it is revoked', async (server) => {
  const { rest, gateway, stored } = await restOn(server, [MAIL]);
  const { status, json } = await rest('POST', NEW, forPart());
  expect([status, Math.round((Date.parse(json.expiresAt) - Date.now()) / 60_000), json.sip]).toEqual([201, 10, []]);
  const [whole, range] = [
    await send('GET', json.url),
    await send('GET', json.url, { headers: { range: 'bytes=-1000' } }),
  ];
  expect([sha256(whole.bytes), range.status, range.bytes]).toEqual([sha256(BYTES), 206, BYTES.subarray(-1000)]);
  expect((await send('HEAD', json.url)).headers).toMatchObject({
    'content-type': 'video/mp4',
    'content-length': `${BYTES.length}`,
    'referrer-policy': 'no-referrer',
  });
  const ticket = json.url.slice(-43);
  const changed = json.url.slice(0, -1) + (json.url.endsWith('A') ? 'B' : 'A');
  const asLogin = await gateway.request('GET', '/mail/', { headers: { authorization: `Bearer ${ticket}` } });
  expect([await statusOf(changed), await statusOf(`${json.url}&part=1`), asLogin.status]).toEqual([404, 400, 401]);
  expect([await statusOf(json.url, 'DELETE'), await statusOf(json.url), await stored('SEEN')]).toEqual([204, 404, []]);
  expect(gateway.log.join()).not.toContain(ticket);
});

it('ends with its time, and with its mailbox, whose name it does not tell', async () => {
  const { rest, meanwhile } = await restOn('Dovecot', [MAIL]);
  await meanwhile('SELECT INBOX', 'CREATE Private', 'COPY 1 Private');
  const brief = (await rest('POST', NEW, forPart({ expiresIn: 1 }))).json;
  const { url } = (await rest('POST', '/mail/Private/1/ticket', forPart())).json;
  await meanwhile('RENAME Private Old', 'CREATE Private', 'COPY 1 Private');
  await sleep(Date.parse(brief.expiresAt) + 10 - Date.now());
  const [late, stale] = [await send('GET', brief.url), await send('GET', url)];
  expect([late.status, stale.text]).toEqual([404, late.text]);
});

it('refuses a ticket for no part, for too long, or past the limit', async () => {
  const { rest } = await restOn('Dovecot', [MAIL], { maxTickets: 2, maxTicketLifetime: '1min' });
  const statuses = [];
  for (const body of [
    { part: '3' },
    { part: '2]' },
    { part: '2', expiresIn: 61 },
    { part: 2 },
    { part: ' 2 ' },
    { part: '2' },
  ])
    statuses.push((await rest('POST', NEW, { body })).status);
  expect(statuses).toEqual([404, 400, 400, 201, 201, 429]);
});

it.each(['DELETE', 'logout'])('works on any node, where %s on another cuts its download', async (end) => {
  const [options, { user }] = [onRedis(), await accountWith([mailWith('video/mp4', 'a', noise(30_000_000))])];
  const [one, two] = [await startGateway(options), await startGateway(options)];
  const cookie = await one.logIn(user);
  const { url } = (await one.request('POST', NEW, { cookie, ...forPart() })).json;
  const there = url.replace(one.url, two.url);
  const [response] = await once(beginRequest('GET', there).end(), 'response');
  await (end === 'DELETE' ? send('DELETE', url) : one.request('DELETE', '/session', { cookie }));
  expect([response.statusCode, await statusOf(there)]).toEqual([200, 404]);
  await expect(response.toArray()).rejects.toThrow('aborted');
});

it('keeps the connection of a download that was complete when its ticket was revoked', async () => {
  const { imapsPort, caFile } = inject('dovecot');
  // Large enough to be streamed.
  const lastByte = '|';
  const body = 'Lemons\r\n'.repeat(150_000) + lastByte;
  let release: (() => void) | undefined;
  // Holds back what follows the content, so that the FETCH is still running when the client has every byte.
  const relay = createServer((near) => {
    const far = connect(imapsPort, '127.0.0.1', { ca: readFileSync(caFile) }).on('error', () => near.destroy());
    near.on('close', () => far.destroy()).pipe(far);
    far.on('data', (chunk: Buffer) => {
      if (!chunk.includes(lastByte)) return void near.write(chunk);
      const end = chunk.indexOf(lastByte) + 1;
      near.write(chunk.subarray(0, end));
      far.pause();
      release = () => near.write(chunk.subarray(end), () => far.resume());
    });
  });
  const [{ port }, { user }] = [await listenForTest(relay), await accountWith([message('Long', body)])];
  const gateway = await startGateway({ imap: `imap+plain://127.0.0.1:${port}` });
  const url = new URL((await gateway.as(user)('POST', NEW, { body: { part: '1' } })).json.url);
  const client = connectPlain(Number(url.port), url.hostname).on('error', () => {});
  onTestFinished(() => void client.destroy());
  let received = '';
  client.on('data', (chunk) => {
    received += chunk;
  });
  const request = `GET ${url.pathname}${url.search} HTTP/1.1\r\nHost: ${url.host}\r\n\r\n`;
  client.write(request);
  await expect.poll(() => received.at(-1)).toBe(lastByte);
  expect(await statusOf(url.href, 'DELETE')).toBe(204);
  client.write(request);
  release?.();
  await expect.poll(() => received.slice(body.length)).toContain('HTTP/1.1 404');
});

it("stays out of nginx's logs, even when the gateway is down", async () => {
  const [gateway, { user }] = [await startGateway({ trustProxy: 'loopback' }), await accountWith([MAIL])];
  const { url: origin, ca, logs } = await startNginx(gateway.url);
  const { url } = (await clientOf(origin).as(user)('POST', NEW, { ca, ...forPart() })).json;
  expect([url.startsWith(origin), sha256((await send('GET', url, { ca })).bytes)]).toEqual([true, sha256(BYTES)]);
  await gateway.close();
  await clientOf(origin)
    .request('GET', url.slice(origin.length), { ca })
    .catch(() => {});
  await expect.poll(logs).toMatch(/GET \/ticket .* 502/);
  expect(logs()).not.toContain(url.slice(-43));
});

it('holds the pawn ticket, with the access and the request for each media server', async () => {
  const { user, direct } = await accountWith([MAIL], pawnshop);
  const servers = '<sip:ivr@a.example:5060>:stream;<sips:annc@b.example>;<sip:192.0.2.41>';
  await direct.command(`a SETMETADATA "" (/shared/mediaServers "${servers}")`);
  const rest = (await startGateway(upstreamOf(pawnshop))).as(user);
  const usual = (await rest('POST', NEW, forPart())).json;
  expect(usual.imapUrl).toMatch(`/;UID=1/;SECTION=2;EXPIRE=${usual.expiresAt};URLAUTH=stream:internal:`);
  const { imapUrl, sip } = (await rest('POST', NEW, forPart({ access: 'anonymous' }))).json;
  expect(sip).toEqual([
    { service: 'ivr', uri: 'sip:ivr@a.example:5060', mscml: expect.stringContaining('URLAUTH=stream:') },
    { service: 'annc', uri: expect.stringMatching(/^sips:annc@b.example;play=imap:%2F%2F[^;=/@]+$/), mscml: null },
    { service: 'ivr', uri: 'sip:ivr@192.0.2.41', mscml: expect.stringContaining(`url="${imapUrl}"`) },
    { service: 'annc', uri: expect.stringMatching(/^sip:annc@192.0.2.41;play=/), mscml: null },
  ]);
  expect([decodeURIComponent(sip[1].uri.split('play=')[1]), imapUrl]).toEqual([
    imapUrl,
    expect.stringContaining('=anonymous:'),
  ]);
});

it('reads the list of media servers as people type it, and passes over what is none', () => {
  expect(readMediaServers(' <SIP:Annc@[::1]:5060> : Stream ;\r\n<rtsp://x>; <sip:conf@y>;<sip:a"b>')).toEqual([
    { scheme: 'sip', service: 'annc', address: '[::1]:5060', isTrusted: true },
  ]);
});

describe('a film', () => {
  const film = recorded(
    'a.webm',
    `${pictures(60)} ${tones(60)} -c:v libvpx -deadline realtime -cpu-used 8 -b:v 400k -g 10`,
  );
  async function ticketFor() {
    const { rest, gateway, user } = await restOn('Dovecot', [mailWith('video/webm', 'film.webm', film)]);
    return { gateway, user, url: (await rest('POST', NEW, forPart())).json.url };
  }
  const seek = (video: any) =>
    new Promise((resolve) => {
      video.onseeked = () => resolve([Math.round(video.currentTime), video.videoWidth, Math.round(video.duration)]);
      video.pause();
      video.currentTime = 50;
    });

  it('plays and seeks in Chromium, by its URL alone', async () => {
    const { gateway, url } = await ticketFor();
    const { page } = await openPage(gateway.url);
    await page.goto(url, { waitUntil: 'commit' });
    await expect.poll(() => page.locator('video').evaluate((video: any) => video.readyState)).toBeGreaterThan(1);
    expect(await page.locator('video').evaluate(seek)).toEqual([50, 320, 60]);
  });

  it('plays in the console, which revokes the ticket when the message is closed', async () => {
    const { gateway, user } = await ticketFor();
    const { page } = await openPage(gateway.url, await gateway.logIn(user));
    await page.goto(gateway.url);
    await page.getByRole('option').click();
    await page.getByRole('button', { name: 'Play film.webm' }).click();
    const video = page.locator('video');
    await expect.poll(() => video.evaluate((each: any) => each.currentTime)).toBeGreaterThan(0);
    const source = await video.evaluate((each: any) => each.src);
    expect([await video.evaluate(seek), await statusOf(source, 'HEAD')]).toEqual([[50, 320, 60], 200]);
    await page.goBack();
    await expect.poll(() => statusOf(source, 'HEAD')).toBe(404);
  });

  it('plays and seeks as sound too, in a page of another origin', async () => {
    const [{ url, gateway }, elsewhere] = [await ticketFor(), await startGateway()];
    const { page } = await openPage([elsewhere.url, gateway.url]);
    await page.goto(`${elsewhere.url}/healthz`);
    await page.setContent(`<audio src="${url}" preload="auto"></audio>`);
    await expect.poll(() => page.locator('audio').evaluate((audio: any) => audio.readyState)).toBeGreaterThan(1);
    expect(await page.locator('audio').evaluate(seek)).toEqual([50, undefined, 60]);
  });

  it('plays from the middle in ffplay', async () => {
    const env = { SDL_VIDEODRIVER: 'dummy', SDL_AUDIODRIVER: 'dummy', no_proxy: '127.0.0.1' };
    const args = ['-autoexit', '-ss', '59', '-vf', 'showinfo', (await ticketFor()).url];
    const { code, stderr } = await runProgram('ffplay', args, { env });
    expect([code, Math.floor(Number(/pts_time:(\S+)/.exec(stderr)?.[1]) / 10)]).toEqual([0, 5]);
  });
});
