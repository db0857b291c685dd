import { simpleParser } from 'mailparser';
import { describe, expect, it } from 'vitest';
import { AS_JSON, restOn } from '../support/servers.js';
import { sinkForTest } from '../support/submission.js';

const ME = 'me@example.org';
const URL = '/mail/INBOX/1';
const mail = (...lines: string[]) => `${lines.join('\r\n')}\r\n`;
const PICTURE = mail(
  'From: Bo <bo@example.com>',
  `To: ${ME}`,
  'Bcc: hidden@example.com',
  'Subject: Tree',
  'Date: Mon, 2 Feb 2026 10:00:00 +0000',
  'Message-ID: tree-1@example.com',
  'MIME-Version: 1.0',
  'Content-Type: multipart/mixed; boundary=m',
  '',
  '--m\r\nContent-Type: multipart/related; boundary=r\r\n',
  '--r\r\nContent-Type: text/html\r\n\r\n<p>Our tree</p><img src="cid:tree@example.com"><script>run()</script>',
  '--r\r\nContent-Type: image/png\r\nContent-ID: <tree@example.com>\r\nContent-Transfer-Encoding: base64\r\n\r\ndHJlZQ==',
  '--r--',
  '--m\r\nContent-Type: text/csv; charset=utf-8\r\nContent-Disposition: attachment; filename=a.csv\r\n\r\nGrüße',
  '--m--',
);

async function setUp(mails: string[] = [], options = {}) {
  const sink = await sinkForTest({ disabledCommands: ['AUTH'], ...options });
  const { rest, user } = await restOn('Dovecot', [], { smtp: sink.smtp });
  for (const body of mails) await rest('POST', '/mail/INBOX/', { body: Buffer.from(body) });
  const post = (body: object | string, headers = {}) => rest('POST', '/outbox?copy=false', { body, headers });
  const send = async (fields: object, headers = {}) => (await post({ from: ME, ...fields }, headers)).json;
  const arrived = () => simpleParser((sink.deliveries.at(-1) as any).bytes, { keepCidLinks: true });
  return { sink, rest, user, post, send, arrived };
}

const filesOf = ({ attachments }: any) => attachments.map(({ cid, content }: any) => [cid, `${content}`]);
const TREE = ['tree@example.com', 'tree'];

it('sends a reply to the people whom the user expects, each once', async () => {
  const { rest, user, send, arrived } = await setUp();
  const cases: [string[], string | undefined, string?][] = [
    [[`From: ${ME}`, `To: ${ME}`, 'Reply-To: c@x.example'], 'c@x.example'],
    [['From: b@x.example', `Reply-To: ${ME}`], 'b@x.example'],
    [[`From: ${ME}`, `To: ${ME}`, 'Cc: c@x.example'], 'c@x.example'],
    [[`From: ${user}@example.org`, 'To: b@x.example, B@x.example'], 'b@x.example'],
    [['From: b@x.example', `To: c@x.example, ${ME}`, 'Cc: C@x.example, b@x.example'], 'b@x.example', 'c@x.example'],
    [[`From: ${ME}`, `To: ${ME}`], ME],
    [[`From: ${ME}`, `To: ${ME}`, 'Bcc: b@x.example'], undefined],
  ];
  for (const [header, to, cc] of cases) {
    const { headers } = await rest('POST', '/mail/INBOX/', { body: mail(...header, '', 'Hi') });
    const answer = await send({ replyAll: headers.location });
    const got: any = answer.accepted && (await arrived());
    expect([got?.to.text, got?.cc?.text, answer.status]).toEqual([to, cc, to ? undefined : 400]);
  }
});

it('quotes the original in a reply and in a forward', async () => {
  const { send, arrived } = await setUp([PICTURE, mail('From: b@x.example', '', 'One <b>', '> Two')]);
  await send({ reply: URL, quote: true, html: '<body><p>Nice.</p></body>' });
  const reply = await arrived();
  expect(reply.text).toMatch(/^Nice.\n\nOn Mon, 2 Feb 2026 10:00:00 \+0000, Bo <bo@example.com> wrote:\n> Our tree/);
  expect(reply.html).toMatch(/Nice.*<blockquote.*Our tree.*src="cid:tree@example.com".*<\/blockquote><\/body>/s);
  expect([filesOf(reply), reply.inReplyTo]).toEqual([[TREE], '<tree-1@example.com>']);

  await send({ forward: URL, quote: true, to: 'c@x.example', text: 'See.', attachments: [`${URL}/body/2`] });
  const forward = await arrived();
  expect(forward.text).toMatch(/^See.\n\n-+ Forwarded message -+\nFrom: Bo.*Subject: Tree.*\n\nOur tree/s);
  expect(`${forward.text}${forward.html}`).not.toMatch(/hidden@|run\(\)/);
  expect(filesOf(forward)).toEqual([TREE, [undefined, 'Grüße']]);

  await send({ reply: '/mail/INBOX/2', quote: true, text: 'Yes.' });
  const plain = await arrived();
  expect([Boolean(plain.html), plain.text]).toEqual([false, 'Yes.\n\nb@x.example wrote:\n> One <b>\n>> Two\n']);
  expect((await send({ to: ME, quote: true })).detail).toContain('quote needs');
});

it("turns the gateway's URLs back into cid:, and attaches no part of another message", async () => {
  const { rest, send, arrived } = await setUp([PICTURE, PICTURE]);
  const { html, attachments } = (await rest('GET', URL, AS_JSON)).json;
  const more = (url: string) =>
    `<style>p{background:url('${url}')}</style><td background=${url} style="background:url(&quot;${url}&quot;)">`;
  await send({ to: ME, html: html + more(attachments[0].href), attachments });
  const sent = await arrived();
  expect(sent.html).toContain(more('cid:tree@example.com'));
  expect([`${sent.html}`.includes('/mail/'), filesOf(sent)[0]]).toEqual([false, TREE]);

  await send({ reply: URL, html });
  const reply = await arrived();
  expect(reply.html).toContain(`src="cid:${reply.attachments[0].cid}"`);
  expect((await send({ reply: '/mail/INBOX/2', html })).detail).toContain('Add it to attachments');
});

it('finds an original that has moved by its Message-ID', async () => {
  const { rest, send } = await setUp();
  await rest('POST', '/mail/', { body: { name: 'Kept' } });
  await rest('POST', '/mail/Kept/', { body: Buffer.from(PICTURE) });
  expect(await send({ reply: URL })).toMatchObject({ status: 404, detail: expect.stringContaining('moved') });
  expect((await send({ reply: URL, originalMessageId: '<ree-1@example.com>' })).status).toBe(404);
  expect((await send({ reply: URL, originalMessageId: 'tree-1@example.com' })).accepted).toEqual(['bo@example.com']);
  expect((await rest('GET', '/mail/Kept/1/flags')).json.flags).toContain('\\Answered');
});

it("keeps the type's parameters and the whole name of a form's file", async () => {
  const { post, arrived } = await setUp();
  const field = (name: string) => `--b\r\nContent-Disposition: form-data; name=${name}\r\n\r\n${ME}`;
  const file = (name: string, type: string) =>
    `--b\r\nContent-Disposition: form-data; name=f; filename="${name}"\r\nContent-Type: ${type}\r\n\r\nx`;
  const files = [
    file('Plan 1/2; ü.ics', 'text/calendar; method=REQUEST'),
    file('C:\\Users\\me\\a.csv', 'text/plain; charset=iso-8859-2'),
  ];
  await post(mail(field('from'), field('to'), ...files, '--b--'), {
    'content-type': 'multipart/form-data; boundary=b',
  });
  expect(
    (await arrived()).attachments.map(({ filename, headers }) => [filename, headers.get('content-type')]),
  ).toMatchObject([
    ['Plan 1/2; ü.ics', { value: 'text/calendar', params: { method: 'REQUEST' } }],
    ['a.csv', { value: 'text/csv', params: { charset: 'iso-8859-2' } }],
  ]);
});

describe('a server that takes two recipients at once', () => {
  const to = [...'abcde'].map((name) => `${name}@x.example`);
  const refusal = (responseCode: number, text: string) => Object.assign(new Error(text), { responseCode });
  const onRcptTo = (_: any, { envelope }: any, done: any) =>
    done(envelope.rcptTo.length >= 2 ? refusal(452, 'Too many recipients') : null);

  it('gets the message once for each, with its size', async () => {
    const { sink, send } = await setUp([], { onRcptTo, size: 100_000 });
    expect(await send({ to })).toMatchObject({ accepted: to, rejected: [], warnings: [] });
    expect(sink.deliveries.map((each) => each.to)).toEqual([to.slice(0, 2), to.slice(2, 4), to.slice(4)]);
    expect(sink.deliveries[0].parameters).toMatchObject({ SIZE: `${sink.deliveries[0].bytes.length}` });
  });

  it.each([
    [554, to.slice(2), []],
    [421, to.slice(4), [{ step: 'send', code: 'outcome_unknown', recipients: to.slice(2, 4) }]],
  ])('has a partial result if it ends the second transaction with %i', async (code, rejected, warnings) => {
    let count = 0;
    const onData = (stream: any, _: any, done: any) =>
      stream.resume().on('end', () => done(++count === 2 ? refusal(code, 'No') : null));
    const { send } = await setUp([], { onRcptTo, onData });
    const expected = { accepted: to.slice(0, 2), rejected: rejected.map((address) => ({ address })), warnings };
    for (const _ of ['first', 'retry']) expect(await send({ to }, { 'idempotency-key': 'k' })).toMatchObject(expected);
    expect(count).toBe(2);
  });
});

it('gives a server without 8BITMIME only 7-bit data, with the same content', async () => {
  const { sink, post, send, arrived } = await setUp([PICTURE], { hide8BITMIME: true });
  await send({ forward: URL, to: ME, attachments: [`${URL}/body/2`] });
  const [file, original] = (await arrived()).attachments;
  expect(`${file.content}`).toBe('Grüße');
  expect(filesOf(await simpleParser(original.content))).toEqual([TREE, [undefined, 'Grüße']]);

  const text = `${'é=--'.repeat(40_000)} `;
  const raw = (subject: string) =>
    post(mail(`From: ${ME}`, `To: ${ME}`, `Subject: ${subject}`, '', text), { 'content-type': 'message/rfc822' });
  await raw('Long');
  expect((await arrived()).text === `${text}\n`).toBe(true);
  expect((await raw('Grüße')).json).toMatchObject({ status: 501, detail: expect.stringContaining('8BITMIME') });
  expect(sink.deliveries.map(({ bytes }) => /[\x80-\xff]|.{999}/.test(bytes.toString('latin1')))).toEqual([
    false,
    false,
  ]);
});
