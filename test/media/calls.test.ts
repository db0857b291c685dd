import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { offerOf } from '../../src/mail/tickets/media-servers.js';
import { startGateway, upstreamOf } from '../support/gateway.js';
import { accountWith } from '../support/mail.js';
import { mailWith, pictures, pitchOf, recorded, sharedPawnshop, tones } from '../support/media.js';
import { freePort, runProgram, tempDirectory } from '../support/processes.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { restOn } from '../support/servers.js';
import { audioAt, sdp, startEar, startMedia, startPhone } from '../support/sip.js';

const dovecot = sharedPawnshop();
const MSCML = 'application/mediaservercontrol+xml';
const LONG = mailWith('audio/flac', 'long.flac', recorded('a.flac', tones(40)));
const FILM = mailWith('video/mp4', 'film.mp4', recorded('a.mp4', `${tones(2)} ${pictures(2)} -preset ultrafast`));

const offer = (service: 'annc' | 'ivr', ticket: string) =>
  offerOf({ scheme: 'sip', service, address: '127.0.0.1', isTrusted: true }, ticket);
const statusOf = (answer: string) => Number(answer.split(' ')[1]);

async function setUp(mails: string[], options = {}) {
  const media = await startMedia({ ...upstreamOf(dovecot), mediaLogin: 'streamer:secret', ...options });
  const [{ user }, ear] = [await accountWith(mails, dovecot), await startEar()];
  const rest = (await startGateway(upstreamOf(dovecot))).as(user);
  const ticket = async (uid = 1, more = {}): Promise<string> =>
    (await rest('POST', `/mail/INBOX/${uid}/ticket`, { body: { part: '2', ...more } })).json.imapUrl;
  async function dial(uri: string, body = sdp(audioAt(ear.port)), acknowledges = true) {
    const phone = await startPhone(media, uri);
    const answer = await phone.invite(body, acknowledges);
    return Object.assign(phone, { answer, status: statusOf(answer) });
  }
  const announce = async (uid = 1, body?: string, more = '') => dial(offer('annc', await ticket(uid)).uri + more, body);
  return { media, ear, ticket, dial, announce };
}

it("gives the RFC's errors, sends nothing, and logs no ticket", async () => {
  const directory = tempDirectory('other');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const other = join(directory, 'other.wav');
  writeFileSync(other, recorded('a.wav', tones(1)));
  const playlist = `#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nfile:${other}\n#EXT-X-ENDLIST\n`;
  const { media, ear, ticket, dial } = await setUp(
    [
      LONG,
      mailWith('audio/mpegurl', 'list.m3u8', playlist),
      mailWith('audio/wav', 'list.wav', 'ffconcat version 1.0\nfile 3\n'),
      mailWith('audio/wav', 'large.wav', Buffer.alloc(2 ** 21)),
    ],
    { maxAttachment: '1MiB' },
  );
  const [good, brief] = [await ticket(), await ticket(1, { expiresIn: 1 })];
  const annc = (url: string) => offer('annc', url).uri;
  const cases: [RegExp, string, string?][] = [
    [/400.*play is missing/s, 'sip:annc@127.0.0.1'],
    [/400.*percent-encoded/s, `sip:annc@127.0.0.1;play=${good}`],
    [/488.*annc and ivr/s, 'sip:conf@127.0.0.1'],
    [/404.*Only an IMAP URL/s, annc(`file://${other}`)],
    [/404.*not among the upstreams/s, annc(good.replace('127.0.0.1', 'mail.invalid'))],
    [/404/, annc(good.replace('SECTION=2', 'SECTION=1'))],
    [/404/, annc(`${good}"\r\nb LOGOUT`)],
    [/488.*PCMU/s, annc(good), sdp(audioAt(ear.port, '18'))],
    [/488/, annc(good), ''],
    [/488.*which has audio/s, annc(good), sdp([`m=video ${ear.port} RTP/AVP 96`, 'a=rtpmap:96 VP8/90000'])],
    [/488.*not playable audio or video/s, annc(await ticket(2))],
    [/488.*not playable audio or video/s, annc(await ticket(3))],
    [/488.*max-attachment/s, annc(await ticket(4))],
  ];
  for (const [expected, uri, body] of cases)
    expect((await dial(uri, body)).answer).toMatch(new RegExp(`^SIP/2.0 ${expected.source}`, 's'));
  await sleep(Date.parse(/EXPIRE=([^;]+)/.exec(brief)?.[1] ?? '') + 1100 - Date.now());
  expect([(await dial(annc(brief))).status, ear.packets, media.holdings()]).toEqual([404, [], [0, 0]]);
  expect(media.output()).toMatch(/request refused/);
  expect(media.output()).not.toMatch(/internal:|INBOX|secret/i);
});

it('without a login of its own, redeems anonymous tickets alone', async () => {
  const { ticket, dial, ear } = await setUp([LONG], { mediaLogin: undefined });
  const statusFor = async (access: string) => (await dial(offer('annc', await ticket(1, { access })).uri)).status;
  expect([await statusFor('stream'), await statusFor('anonymous'), pitchOf(await ear.hear(10))]).toEqual([
    404, 200, 400,
  ]);
});

it('plays from Cyrus too', async () => {
  const [{ server, user }, other, ear] = [await restOn('Cyrus', [LONG]), await restOn('Cyrus'), await startEar()];
  const upstream = { imap: `imaps://localhost:${server.imapsPort}`, ca: server.caFile };
  const body = { part: '2', access: 'anonymous' };
  const { imapUrl } = (await (await startGateway(upstream)).as(user)('POST', '/mail/INBOX/1/ticket', { body })).json;
  const phone = await startPhone(
    await startMedia({ ...upstream, mediaLogin: `${other.user}:secret` }),
    offer('annc', imapUrl).uri,
  );
  await phone.invite(sdp(audioAt(ear.port)));
  expect(pitchOf(await ear.hear(10))).toBe(400);
});

it('logs in as anonymous by LOGIN where it must, and asks nothing of a server without URLAUTH=BINARY', async () => {
  const server = await startScriptedServer([], { capabilities: 'IMAP4rev1 URLAUTH' });
  const phone = await startPhone(
    await startMedia({ imap: server.imap, contact: 'admin@example.com' }),
    offer('annc', 'imap://u@127.0.0.1/INBOX/;UID=1;URLAUTH=anonymous:internal:00').uri,
  );
  expect(await phone.invite(sdp(audioAt(5004)))).toMatch(/^SIP\/2.0 404.*lacks URLAUTH=BINARY/s);
  expect(server.heard.join()).toMatch(/^(?!.*URLFETCH).*LOGIN "?anonymous"? "?admin@example.com/);
});

it('sends RTP only to the caller, and only once it has acknowledged', async () => {
  const [{ ticket, dial, ear }, bystander] = [await setUp([LONG]), await startEar('127.0.0.2')];
  await dial(offer('annc', await ticket()).uri, sdp(audioAt(bystander.port), '127.0.0.2'));
  const phone = await dial(offer('annc', await ticket()).uri, sdp(audioAt(ear.port), '127.0.0.2'), false);
  await phone.waitFor(/^SIP\/2.0 200/);
  expect(ear.packets).toEqual([]);
  phone.send('ACK');
  expect([pitchOf(await ear.hear(25)), bystander.packets]).toEqual([400, []]);
});

it('limits the calls, and keeps nothing after BYE, a vanished caller or a signal', async () => {
  const { media, announce, ear } = await setUp([LONG], { maxCalls: 1, callerTimeout: '2s' });
  const first = await announce();
  await ear.hear(1);
  expect([media.holdings(), (await announce()).status, statusOf(await first.ask('BYE'))]).toEqual([[1, 1], 503, 200]);
  await expect.poll(media.holdings).toEqual([0, 0]);
  expect(statusOf(await first.ask('BYE'))).toBe(481);

  const second = await announce();
  await second.waitFor(/^OPTIONS/);
  await ear.hear(1);
  second.isGone = true;
  await expect.poll(media.holdings).toEqual([0, 0]);

  const third = await announce();
  await ear.hear(1);
  expect([await media.stop(), await third.waitFor(/^BYE/)]).toEqual([0, expect.any(String)]);
});

it('drops the fetch of a call that is cancelled', async () => {
  const server = await startScriptedServer([[/URLFETCH/, []]], {
    capabilities: 'IMAP4rev1 URLAUTH=BINARY',
  });
  const uri = offer('annc', 'imap://u@127.0.0.1/INBOX/;UID=1;URLAUTH=anonymous:internal:00').uri;
  const phone = await startPhone(await startMedia({ imap: server.imap }), uri);
  const invited = phone.invite(sdp(audioAt(5004)));
  await expect.poll(() => server.heard.join()).toContain('URLFETCH');
  expect([statusOf(await phone.ask('CANCEL')), statusOf(await invited)]).toEqual([200, 487]);
});

it('reports on each MSCML request: the end, a stop, a key by INFO, and what it cannot play', async () => {
  const { ticket, dial, ear, media } = await setUp([LONG], { idleTimeout: '3s' });
  const [good, phone] = [await ticket(), await dial('sip:IVR@127.0.0.1')];
  const playing = (url: string, attributes = '') =>
    `${offer('ivr', url).mscml}`.replace('<prompt', `<prompt ${attributes}`);
  const request = (content: string) =>
    `<MediaServerControl version="1.0"><request>${content}</request></MediaServerControl>`;
  const report = () => phone.waitFor(/^INFO/);
  const ask = async (xml: string) => statusOf(await phone.ask('INFO', MSCML, xml));

  await ask(playing(good.replace('UID=1', 'UID=2')));
  expect(await report()).toMatch(/id="1" request="playcollect" code="400".*<error_info code="404"/);
  await ask(playing(good, 'offset="39.5s"'));
  expect([await report(), pitchOf(ear.payload())]).toEqual([
    expect.stringMatching(/code="200".*reason="timeout"/),
    1000,
  ]);
  await ask(playing(good));
  await ear.hear(5);
  await ask(request('<stop id="é"/>'));
  expect([await report(), await report()].join()).toMatch(
    /reason="stopped" playduration="[1-9]\d+ms".*id="é" request="stop" code="200"/s,
  );
  await ask(playing(good));
  await ear.hear(5);
  await phone.ask('INFO', 'application/dtmf-relay', 'Signal=*\r\nDuration=100\r\n');
  expect(await report()).toContain('reason="escapekey"');
  await ask(request('<playrecord/>'));
  expect([await report(), await ask('<request>'), media.holdings()]).toEqual([
    expect.stringContaining('code="400"'),
    400,
    [0, 0],
  ]);
  await phone.waitFor(/^BYE/);
});

it('plays µ-law that has no header, repeats it, and is silent on hold', async () => {
  const voice = mailWith('audio/basic', 'voice', recorded('a.ul', `${tones(0.5)} -ar 8000`));
  const { announce, ear } = await setUp([voice, LONG]);
  await (await announce(1, undefined, ';repeat=2')).waitFor(/^BYE/);
  expect([pitchOf(ear.payload()), ear.packets.length]).toEqual([400, 50]);

  const phone = await announce(2);
  await ear.hear(1);
  expect(await phone.invite(sdp([...audioAt(ear.port), 'a=inactive']))).toContain('a=inactive');
  const heard = ear.packets.length;
  await sleep(200);
  expect([ear.packets.length, statusOf(await phone.invite(sdp(audioAt(ear.port, '8'))))]).toEqual([heard, 488]);
  await phone.invite(sdp(audioAt(ear.port)));
  expect(await phone.invite('')).toContain('a=sendrecv');
  await ear.hear(1);
});

it.each([
  ['8', '', 'H264/90000', 'pcm_alaw h264'],
  ['18 9', '', 'VP8/90000', 'adpcm_g722 vp8'],
  ['111', 'a=rtpmap:111 OPUS/48000/2', 'h263-2000/90000', 'opus h263'],
])('sends sound in %s %s and video in %s, which a player decodes', async (types, rtpmap, video, codecs) => {
  const { ticket, dial } = await setUp([FILM]);
  const [sound, picture] = [(await freePort()) & ~1, (await freePort()) & ~1];
  const lines = [...audioAt(sound, types), rtpmap, `m=video ${picture} RTP/AVP 105`, `a=rtpmap:105 ${video}`];
  const phone = await dial(`${offer('annc', await ticket()).uri};repeat=forever`, sdp(lines.filter(Boolean)));
  const ports = [sound, picture];
  const input = phone.answer.split('\r\n\r\n')[1].replace(/(?<=m=\w+ )\d+/g, () => `${ports.shift()}`);
  const args =
    '-protocol_whitelist pipe,rtp,udp -localaddr 127.0.0.1 -analyzeduration 1500000 -of csv -show_entries stream=codec_name,width -i -';
  const { stdout } = await runProgram('ffprobe', args.split(' '), { input });
  expect(stdout.replaceAll('stream,', '').trim().replace('\n', ' ')).toBe(`${codecs},352`);
});

it("keeps a proxy's route, and sends H.264 that needs no packetization mode", async () => {
  const { ticket, media, ear } = await setUp([FILM]);
  const route = '<sip:127.0.0.1:5999;lr>';
  const phone = await startPhone(media, offer('annc', await ticket()).uri, [`Record-Route: ${route}`]);
  expect(await phone.invite(sdp([`m=video ${ear.port} RTP/AVP 97`, 'a=rtpmap:97 H264/90000']))).toContain(route);
  expect(await phone.waitFor(/^BYE/)).toMatch(new RegExp(`^Route: +${route}`, 'm'));
  const types = ear.packets.map((packet) => packet[12] & 0x1f);
  expect([types.includes(5), types.filter((type) => type > 23)]).toEqual([true, []]);
});

it('outlives what is no SIP', async () => {
  const phone = await startPhone(await startMedia(upstreamOf(dovecot)), 'sip:127.0.0.1');
  const start = 'sip:ivr@h SIP/2.0\r\nVia: SIP/2.0/UDP h\r\nTo: a\r\nFrom: b\r\nCall-ID: c\r\n';
  for (const junk of [
    '',
    '\r\n\r\n',
    `OPTIONS ${start}CSeq: 1 OPTIONS\r\nFrom: <${' '.repeat(8000)}\r\n\r\n`,
    `INVITE ${start}CSeq: 2 INVITE\r\nRecord-Route: <x>\r\n\r\n`,
    `INVITE ${start}\r\n`,
    `BYE ${start}CSeq: 1 INVITE\r\n\r\n`,
    `INVITE ${start}CSeq: 1 INVITE\r\nc: application/sdp\r\n\r\nm=\r\na=x`,
  ])
    phone.write(junk);
  expect([statusOf(await phone.ask('REGISTER')), statusOf(await phone.ask('OPTIONS'))]).toEqual([405, 200]);
});
