import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Checkpoints } from '../../../src/mail/idempotency/checkpoints.js';
import { reportOf } from '../../../src/mail/mbox/progress.js';
import { Sealer } from '../../../src/store/sealer.js';
import { runPage } from '../../support/cookbook.js';
import { startGateway, upstreamOf } from '../../support/gateway.js';
import { answerTo, basic, beginRequest } from '../../support/http.js';
import type { ImapClient } from '../../support/imap-client.js';
import { largeMessage, literalIn, message, numbered, sha256 } from '../../support/mail.js';
import { onRedis } from '../../support/nodes.js';
import { runProgram, tempDirectory } from '../../support/processes.js';
import { advertising } from '../../support/profiles/advertised.js';
import { refusing } from '../../support/profiles/faults.js';
import { type Mail, restOn, SERVERS } from '../../support/servers.js';
import SAMPLE from './format-1-import.json' with { type: 'json' };

const AS_MBOX = { headers: { accept: 'application/mbox' } };
const MBOX = { 'content-type': 'application/mbox' };
const KEY = { 'idempotency-key': 'restore' };
const FROM = 'From stand@example.com Tue Jul  2 10:00:00 2024\n';

const mboxOf = (messages: string[]) => messages.map((each) => `${FROM}${each.replaceAll('\r\n', '\n')}\n`).join('');
const post = (body: string | Buffer, headers = {}) => ({ body, headers: { ...MBOX, ...headers } });
const keyed = (body: string) => post(body, KEY);

/** What the server holds, by the direct connection. */
async function contents(direct: ImapClient, mailbox = 'INBOX') {
  const count = Number(/(\d+) EXISTS/.exec(await direct.command(`x EXAMINE ${mailbox}`))?.[1]);
  const all = [];
  for (let number = 1; number <= count; number++) {
    const answer = await direct.command(`x FETCH ${number} (FLAGS INTERNALDATE BODY.PEEK[])`);
    const flags = `${/FLAGS \((.*?)\)/.exec(answer)?.[1]}`.split(' ').filter((flag) => flag && flag !== '\\Recent');
    const date = new Date(`${/INTERNALDATE "(.*?)"/.exec(answer)?.[1]}`).toISOString();
    all.push({ text: literalIn(answer).toString(), flags: flags.sort().join(' '), date });
  }
  return all;
}
const textsIn = async (direct: ImapClient) => (await contents(direct)).map(({ text }) => text);

const FORGED =
  'X-Lemonade-Mbox: 1 size=1\r\nStatus: RO\r\nX-Status: DF\r\nX-Keywords: forged\r\nX-Mozilla-Status: 0009\r\n';
const AWKWARD: Mail[] = [
  ['(\\Seen \\Answered \\Flagged $Forwarded read) "01-Feb-2026 10:00:00 +0200"', message('Flags', 'Café\r\n\r\n')],
  ['() "31-Dec-1999 23:59:59 -0800"', FORGED + message('Forged')],
  [
    '(\\Draft \\Deleted) "02-Jul-2024 00:00:01 +0000"',
    message('Quoted', `\r\n${FROM.trim()}\r\nA: b\r\n>From x\r\n>>From y\r\n`),
  ],
  ['() "03-Jul-2024 00:00:00 +0000"', message('Open', 'a DELETE Copy\r\nno line end')],
];

describe('a round trip', () => {
  it.each(SERVERS)('keeps bytes, flags and dates on %s', async (server) => {
    const { rest, direct, meanwhile } = await restOn(server, AWKWARD);
    await meanwhile('CREATE Copy');
    const before = await contents(direct);
    const exported = await rest('GET', '/mail/INBOX/', AS_MBOX);
    expect(exported.headers).toMatchObject({ 'content-type': 'application/mbox', 'lemonade-matched': '4' });
    const { status, json } = await rest('POST', '/mail/Copy/', post(exported.bytes));
    expect([status, json]).toEqual([201, { uids: [1, 2, 3, 4], uidValidity: expect.any(Number) }]);
    expect([await contents(direct, 'Copy'), await contents(direct)]).toEqual([before, before]);
  });

  it('keeps a message that is too large for memory, and bytes that are not UTF-8', async () => {
    const large = `${largeMessage(3)}From here\r\nend`;
    const { rest, meanwhile } = await restOn('Dovecot', [message('Small'), large]);
    const latin1 = Buffer.from(message('Latin', 'caf\xe9 \xff\r\n'), 'latin1');
    await Promise.all([rest('PUT', '/mail/INBOX/', { body: latin1 }), meanwhile('CREATE Copy')]);
    await rest('PUT', '/mail/Copy/all.mbox', { body: (await rest('GET', '/mail/INBOX/', AS_MBOX)).bytes });
    const hashOf = async (uid: number) => sha256((await rest('GET', `/mail/Copy/${uid}`)).bytes);
    expect([await hashOf(2), await hashOf(3)]).toEqual([sha256(large), sha256(latin1)]);
  });

  it('takes few commands for many messages, and sends no mail before the server asks for it', async () => {
    const { recorder, rest } = await (await restOn('Dovecot')).recorded();
    const empty = await rest('GET', '/mail/INBOX/', AS_MBOX);
    expect((await rest('POST', '/mail/INBOX/', post(empty.bytes))).json.uids).toEqual([]);
    const imported = await recorder.during(() => rest('POST', '/mail/INBOX/', post(mboxOf(numbered(60)))));
    const exported = await recorder.during(() => rest('GET', '/mail/INBOX/', AS_MBOX));
    // Every literal is synchronizing, though Dovecot offers LITERAL+.
    expect([imported.commands.match(/\{\d+\}/g)?.length, imported.commands.match(/^APPEND/gm)?.length]).toEqual([
      60, 1,
    ]);
    expect(exported.flights).toBeLessThanOrEqual(4);
  });

  it('prints what docs/mbox.md says', async () => {
    const { gateway, user, password, meanwhile, direct } = await restOn('Dovecot', AWKWARD);
    const other = await restOn('Dovecot');
    await meanwhile('CREATE "Caf&AOk- bills"', 'SELECT INBOX', 'COPY 1 "Caf&AOk- bills"');
    const { printed, promised } = await runPage('mbox.md', (script) =>
      script
        .replace('http://127.0.0.1:8143', gateway.url)
        .replace('ann:secret', `${user}:${password}`)
        .replace('bob:secret', `${other.user}:${password}`),
    );
    expect(printed).toEqual(promised);
    for (const mailbox of ['INBOX', '"Caf&AOk- bills"'])
      expect(await contents(other.direct, mailbox)).toEqual(await contents(direct, mailbox));
  });
});

describe('an export', () => {
  it('is filtered, has format 1, and takes no paging', async () => {
    const { rest } = await restOn('Dovecot', AWKWARD);
    expect((await rest('GET', '/mail/INBOX/?flag=flagged', AS_MBOX)).text).toBe(SAMPLE.mbox);
    expect((await rest('GET', '/mail/INBOX/?limit=2', AS_MBOX)).json.detail).toContain('takes no limit');
    expect((await rest('GET', '/mail/None/', AS_MBOX)).status).toBe(404);
  });

  it("is read by Python's mailbox module", async () => {
    const { rest } = await restOn('Dovecot', AWKWARD);
    const directory = tempDirectory('mbox');
    onTestFinished(() => rmSync(directory, { recursive: true }));
    writeFileSync(join(directory, 'file'), (await rest('GET', '/mail/INBOX/', AS_MBOX)).bytes);
    const script = "import mailbox\nfor m in mailbox.mbox('file'): print(m['subject'], m.get_flags())";
    const { stdout } = await runProgram('python3', ['-c', script], { cwd: directory });
    expect(stdout).toBe('Flags ROAF\nForged O\nQuoted OTD\nOpen O\n');
  });

  it('is aborted if the server fails midway', async () => {
    const { rest, proxy } = await restOn(
      'iCloud',
      numbered(2).map((each) => each + 'lemon\r\n'.repeat(400)),
      { maxResponseLine: '8KiB' },
    );
    proxy.inject(refusing(/^UID FETCH 2 .*BODY/, 'NO Broken'));
    await expect(rest('GET', '/mail/INBOX/', AS_MBOX)).rejects.toThrow('aborted');
    expect((await rest('GET', '/mail/INBOX/?q=UID+2', AS_MBOX)).json.code).toBe('upstream_refused');
  });
});

describe('an import', () => {
  const thunderbird = (line: string, status: string, more = '') =>
    `${line}\nX-Mozilla-Status: ${status}\nX-Mozilla-Status2: 00000000\nX-Mozilla-Keys: ${more.padEnd(80)}\n`;
  const takeout = (labels: string) =>
    `X-GM-THRID: 1\r\nX-Gmail-Labels: ${labels}\r\nX-Mozilla-Status: 0008\r\n${message('G')}`;
  const mixed = [
    `${thunderbird('From - Mon Jan 05 09:00:00 2026', '1007', '$label1')}${message('A', '>From me\r\n\r\nFrom now on\r\nNote: x\r\n')}`,
    `${thunderbird('From - Mon Jan 05 09:00:00 2026', '0009')}${message('Expunged')}\n`,
    `${thunderbird('From ', '0000')}Status: RO\n${message('B')}\n`,
    `From 17@xxx Fri Sep 16 22:26:51 +0200 2016\r\n${takeout('Inbox,Unread,"a,Starred"')}\r\n`,
    `From 18@xxx Fri Sep 16 22:26:51 +0000 2016\r\n${takeout('Opened,\r\n Starred')}\r\n`,
    `${FROM}Status: RO\nX-Status: A\nX-Keywords: a, b\n${message('C')}`,
  ].join('');

  it.each([
    ['mixed line ends', mixed],
    ['a byte-order mark and CRLF', `\uFEFF\r\n${mixed.replace(/\r?\n/g, '\r\n')}`],
    ['CR', mixed.replace(/\r?\n/g, '\r')],
  ])('reads Thunderbird, Takeout and plain entries with %s', async (_, file) => {
    const { rest, direct } = await restOn('Dovecot');
    expect((await rest('POST', '/mail/INBOX/', post(file))).json).toMatchObject({ uids: [1, 2, 3, 4, 5], skipped: 1 });
    expect((await contents(direct)).map(Object.values)).toEqual([
      [
        message('A', 'From me\r\n\r\nFrom now on\r\nNote: x\r\n'),
        '$Forwarded $label1 \\Answered \\Flagged \\Seen',
        '2026-01-05T09:00:00.000Z',
      ],
      [`Status: RO\r\n${message('B')}`, '', '2024-07-02T08:00:00.000Z'],
      [takeout('Inbox,Unread,"a,Starred"'), '', '2016-09-16T20:26:51.000Z'],
      [takeout('Opened,\r\n Starred'), '\\Flagged \\Seen', '2016-09-16T22:26:51.000Z'],
      [message('C'), '\\Answered \\Seen a b', '2024-07-02T10:00:00.000Z'],
    ]);
  });

  it('stores no mbox as one message, no message as an mbox, and no half of a message', async () => {
    const { rest, stored } = await restOn('Dovecot', [], { maxImport: '8KiB' });
    const headers = { 'content-type': 'message/rfc822' };
    for (const body of [mboxOf(numbered(2)), mboxOf([message('Long', 'lemon\r\n'.repeat(30_000)), message('Late')])]) {
      for (const [method, path] of [
        ['POST', '/mail/INBOX/'],
        ['PUT', '/mail/INBOX/a.eml'],
        ['PUT', '/dav/INBOX/a.eml'],
      ])
        expect((await rest(method, path, { body, headers })).status).toBe(415);
    }
    const codeOf = async (body: string) => (await rest('POST', '/mail/INBOX/', post(body))).json.code;
    expect(await codeOf(message('Alone'))).toBe('unsupported_media_type');
    expect(await codeOf(SAMPLE.mbox.slice(0, -5))).toBe('incomplete_upload');
    expect(await codeOf(SAMPLE.mbox.replace('Mbox: 1', 'Mbox: 2'))).toBe('invalid_request');
    expect(await codeOf(mboxOf(numbered(100)))).toBe('too_big');
    expect(await stored()).toEqual([]);
  });

  it('says how far a cut upload got, and continues it on another node', async () => {
    const cluster = onRedis();
    const { gateway, rest, direct, user, password, server, stored, wiretap } = await restOn('Dovecot', [], cluster);
    const other = (await startGateway({ ...upstreamOf(server), imap: wiretap.imap, ...cluster })).as(user, password);
    const progress = async () => (await other('GET', '/mail/INBOX/import', { headers: KEY })).json;
    expect((await progress()).code).toBe('not_found');
    const file = mboxOf(numbered(5));
    const headers = { ...MBOX, ...KEY, authorization: basic(user, password), 'content-length': file.length };
    const hanging = beginRequest('POST', `${gateway.url}/mail/INBOX/`, { headers });
    hanging.write(file.slice(0, file.indexOf('Number 3')));
    await vi.waitFor(async () => expect(await progress()).toMatchObject({ complete: false, imported: 2 }), 10_000);

    for (const changed of [file.replace('Number 2', 'Number 9'), file + file])
      expect((await other('POST', '/mail/INBOX/', keyed(changed))).json.code).toBe('key_reused');
    expect((await other('PUT', '/mail/INBOX/', { body: message('One'), headers: KEY })).json.code).toBe('key_reused');
    expect(await stored()).toEqual([1, 2]);
    const { json } = await other('POST', '/mail/INBOX/', keyed(file));
    expect(json.uids).toEqual([1, 2, 3, 4, 5]);
    // The first attempt comes back to life.
    expect((await answerTo(hanging.end(file.slice(file.indexOf('Number 3'))))).json).toEqual(json);
    expect(await rest('POST', '/mail/INBOX/', keyed(file))).toMatchObject({
      json,
      headers: { 'idempotent-replayed': 'true' },
    });
    expect((await rest('POST', '/mail/INBOX/', keyed(file.replace('Number 5', 'Number 9')))).status).toBe(422);
    expect(await textsIn(direct)).toEqual(numbered(5));
  });

  it('keeps the whole messages before a cut', async () => {
    const { gateway, rest, direct, user, password } = await restOn('Cyrus');
    const file = mboxOf(numbered(3));
    const headers = { ...MBOX, ...KEY, authorization: basic(user, password) };
    const request = beginRequest('POST', `${gateway.url}/mail/INBOX/`, { headers });
    request.write(file.slice(0, -4));
    await vi.waitFor(async () => expect(await textsIn(direct)).toEqual(numbered(2)), 10_000);
    request.destroy();
    expect((await rest('POST', '/mail/INBOX/', keyed(file))).json.uids).toEqual([1, 2, 3]);
    expect(await textsIn(direct)).toEqual(numbered(3));
  });

  it.each([
    ['Microsoft 365', true, 1],
    ['Yahoo', false, 1],
    ['MULTIAPPEND', true, 0],
  ] as const)('doubles nothing after an APPEND in doubt on %s (stored: %s)', async (name, isStored, imported) => {
    const options = { ...onRedis(), leaseTimeout: '500ms' };
    const profile = name === 'MULTIAPPEND' ? advertising('UIDPLUS MULTIAPPEND LITERAL+') : name;
    const { rest, direct, proxy, server, user, password, wiretap } = await restOn(profile, [message('Twin')], options);
    const other = (await startGateway({ ...upstreamOf(server), imap: wiretap.imap, ...options })).as(user, password);
    const mails = [message('Twin'), message('Twin'), message('Twin'), `Message-ID: <a@b>\r\n${message('Last')}`];
    let appends = 0;
    proxy.inject(async (command, next, connection) => {
      if (!command.startsWith('APPEND') || appends++ !== imported) return next(command);
      if (isStored) await next(command);
      return void connection.cut();
    });
    const { json } = await rest('POST', '/mail/INBOX/', keyed(mboxOf(mails)));
    expect(json).toMatchObject({ code: 'upstream_closed', imported, inDoubt: [1, 2, 3, 4].slice(imported) });
    expect((await other('POST', '/mail/INBOX/', keyed(mboxOf(mails)))).json.uids).toEqual([2, 3, 4, 5]);
    expect(await textsIn(direct)).toEqual([message('Twin'), ...mails]);
  });

  it('takes only the same mail for a message in doubt', async () => {
    const { rest, direct, proxy } = await restOn(advertising('UIDPLUS MULTIAPPEND'), [], { leaseTimeout: '500ms' });
    const withId = (id: string, mail: string) => `Message-ID: <${id}@b>\r\n${mail}`;
    const [plain, large] = [message('Report', 'Monday\r\n'), message('Large', 'Lemons\r\n'.repeat(80_000))];
    const mails = [plain, withId('list', plain), message('Given an id'), withId('recoded', plain), large];
    const [sameDate, now] = ['" 2-Jul-2024 10:00:00 +0000"', '()'];
    const arrivals = [
      [sameDate, plain.replace('Monday', 'Friday')],
      [sameDate, message('Unrelated')],
      [now, withId('list', `${plain}A footer\r\n`)],
      // These stand for the last three, as servers store them.
      [sameDate, withId('added', mails[2])],
      [sameDate, mails[3].replace('Monday', 'TW9uZGF5')],
      [now, large],
    ];
    let appends = 0;
    proxy.inject(async (command, next, connection) =>
      command.startsWith('APPEND') && appends++ === 0 ? void connection.cut() : next(command),
    );
    expect((await rest('POST', '/mail/INBOX/', keyed(mboxOf(mails)))).json.inDoubt).toEqual([1, 2, 3, 4, 5]);
    for (const [date, mail] of arrivals) await direct.command(`x APPEND INBOX ${date} {${mail.length}+}\r\n${mail}`);
    expect((await rest('POST', '/mail/INBOX/', keyed(mboxOf(mails)))).json.uids).toEqual([7, 8, 4, 5, 6]);
  });

  it('names the message that the server refuses, and goes on without it', async () => {
    const { rest, direct } = await restOn('Dovecot');
    const [first, second, third] = numbered(3);
    const file = mboxOf([first, `X-Keywords: ${'k'.repeat(200)}\r\n${second}`, third, message('NUL', '\0\r\n')]);
    const attempt = async (query = '') => (await rest('POST', `/mail/INBOX/${query}`, keyed(file))).json;
    expect(await attempt()).toMatchObject({
      imported: 1,
      uids: { 1: 1 },
      inDoubt: [],
      detail: expect.stringContaining('Message 2 '),
    });
    expect(await attempt('?skip=2')).toMatchObject({ imported: 2, detail: expect.stringMatching(/Message 4 .*NUL/) });
    expect(await attempt('?skip=2,4')).toMatchObject({ uids: [1, 2], skipped: 2 });
    expect(await textsIn(direct)).toEqual([first, third]);
  });

  it('fills the gap that a refusal among pipelined messages leaves', async () => {
    const { rest, proxy } = await restOn('Microsoft 365');
    proxy.inject(refusing(/Number 2/, 'NO [OVERQUOTA] Mailbox is full', 1));
    const file = keyed(mboxOf(numbered(3)));
    expect((await rest('POST', '/mail/INBOX/', file)).json).toMatchObject({ status: 507, uids: { 1: 1, 3: 2 } });
    expect((await rest('POST', '/mail/INBOX/', file)).json.uids).toEqual([1, 3, 2]);
  });

  it('reads progress of format 1', async () => {
    const store: any = { get: async (name: string) => (SAMPLE.entries as any)[name] };
    const progress: any = await new Checkpoints(store, new Sealer([SAMPLE.secret])).read(SAMPLE.token);
    expect(reportOf(progress)).toEqual({ imported: 2, uids: { 1: 7, 2: 8 }, inDoubt: [3] });
  });
});
