import { expect, it } from 'vitest';
import { signedData, UUENCODED, winmail } from '../../support/containers.js';
import { deliver } from '../../support/mail.js';
import { encoded, file, html, mail, multipart, part, plain } from '../../support/mime.js';
import { refusing } from '../../support/profiles/faults.js';
import { restOn, SERVERS, uidsOf } from '../../support/servers.js';

const BOTH = 'fields=text,html';
const IMAGES = '<p>Rich<img src="cid:logo"><img src="https://orchard.example/a.png"></p>';
const KINDS = [
  plain('Plain, in été.'),
  multipart(
    'alternative',
    plain('Poor'),
    multipart('related', html(IMAGES), encoded('image/png', 'x', 'Content-ID: <logo>')),
  ),
  multipart('alternative', plain(' '), html('<p>Only here</p>')),
  plain('Long. '.repeat(400)),
  encoded('application/pkcs7-mime; smime-type=signed-data', signedData(plain('Signed.'))),
  multipart('mixed', plain(''), file('application/ms-tnef', 'winmail.dat', winmail('a.csv', 'a', '<p>Outlook</p>'))),
  `\r\nSee the list.\r\n${UUENCODED}`,
  file('application/pdf', 'a.pdf', '%PDF'),
  part(['Content-Type: text/plain charset=koi8-r', 'Content-Transfer-Encoding: quoted-printable'], '=C4=C1\r\n'),
].map((content) => mail({}, content));

const bodyIn = ({ text, html, blockedImages, truncated, unreadable }: any) => ({
  text,
  html,
  blockedImages,
  truncated,
  unreadable,
});
const numbered = (count: number, padding = '') =>
  Array.from({ length: count }, (_, index) => mail({}, plain(`Body ${index + 1}${padding}`)));

it.each(SERVERS)("gives the bodies of each message's JSON in every list, on %s", async (server) => {
  const { rest, stored } = await restOn(server, KINDS, { maxMessageText: '1KiB' });
  const get = async (path: string) => (await rest('GET', `/mail/INBOX/${path}`)).json;
  const listed = (await get(`allmsgs?${BOTH}`)).messages.map(bodyIn);
  expect(await stored('SEEN')).toEqual([]);
  const each = [];
  for (const index of KINDS.keys()) each.push(bodyIn(await get(`${index + 1}/json?${BOTH}`)));
  expect(listed).toEqual(each);
  expect(listed.slice(0, 5)).toMatchObject([
    { text: 'Plain, in été.', html: null, truncated: false },
    { text: 'Poor', html: expect.stringContaining('/mail/INBOX/2/body/2/2'), blockedImages: 1 },
    { text: expect.stringContaining('Only here') },
    { truncated: true },
    { text: 'Signed.' },
  ]);
  expect((await get(`?${BOTH},preview`)).messages.map(bodyIn)).toEqual(each.toReversed());
  expect((await get(`changes?since=0&${BOTH}`)).added.map(bodyIn)).toEqual(each);
  const { threads } = await get('threads?fields=text');
  expect(threads.map(({ latest }: any) => [latest.text, latest.html])).toEqual(
    each.toReversed().map(({ text }) => [text, undefined]),
  );
});

it('reads 50 bodies with three FETCH commands, and isolates those that are unreadable', async () => {
  const { rest, direct, proxy } = await restOn('Gmail');
  await deliver(direct, numbered(50));
  const texts = async () =>
    (await rest('GET', '/mail/INBOX/allmsgs?fields=text')).json.messages.map(({ text, unreadable }: any) =>
      unreadable ? [text] : text,
    );
  const all = Array.from({ length: 50 }, (_, index): unknown => `Body ${index + 1}`);
  const { commands } = await proxy.during(async () => expect(await texts()).toEqual(all));
  expect(commands.filter((command) => /FETCH.*(?:ENVELOPE|BODY)/.test(command))).toHaveLength(3);

  const asksForText = (command: string, uid: number) => {
    const [, from, to = from] = /^UID FETCH (\d+)(?::(\d+))? .*PEEK\[1\]/.exec(command) ?? [];
    return Number(from) <= uid && uid <= Number(to);
  };
  proxy.inject(async (command, next) => {
    if (asksForText(command, 7)) return { untagged: [], status: 'NO Some messages could not be FETCHed (Failure)' };
    const { untagged, status } = await next(command);
    const emptied = (line: string) => line.replace(/^(\* 30 FETCH .*BODY\[1\]) .*/s, '$1 NIL)');
    return { untagged: untagged.map(emptied), status };
  });
  expect(await texts()).toEqual(all.with(6, [undefined]).with(29, [undefined]));

  proxy.inject(refusing(/PEEK\[1\]/, ''));
  expect((await rest('GET', '/mail/INBOX/?fields=text')).json.code).toBe('upstream_closed');
});

it('streams large bodies in slices, several pages in turn', async () => {
  const { rest, direct, gateway } = await restOn('Dovecot', [], { maxAccountMemory: '1MiB' });
  await deliver(direct, numbered(12, ' lemon'.repeat(4000)));
  const pages = await Promise.all([1, 2, 3].map(() => rest('GET', '/mail/INBOX/?fields=text&limit=10&sort=size')));
  for (const page of pages) {
    expect([uidsOf(page), page.headers.etag]).toEqual([[1, 2, 3, 4, 5, 6, 7, 8, 9, 10], undefined]);
    expect(page.json.messages[9].text).toBe(`Body 10${' lemon'.repeat(4000)}`);
  }
  expect(uidsOf(await rest('GET', pages[0].json.next))).toEqual([11, 12]);
  await expect
    .poll(async () => (await gateway.request('GET', '/metrics')).text)
    .toMatch(/^lemonade_memory_reserved_bytes 0$/m);
});
