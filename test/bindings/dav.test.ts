import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createClient } from 'webdav';
import { message, numbered } from '../support/mail.js';
import { mail, plain, word } from '../support/mime.js';
import { runProgram, tempDirectory } from '../support/processes.js';
import { type Mail, restOn, type ServerName } from '../support/servers.js';
import { allNamed, parseXml } from '../support/xml.js';

const NAMESPACES = 'xmlns="DAV:" xmlns:L="urn:lemonade-gateway:dav" xmlns:P="urn:lemonade-gateway:dav:private"';

function scratch(): string {
  const directory = tempDirectory('dav');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}

async function davOn(server: ServerName, mails: Mail[] = []) {
  const account = await restOn(server, mails);
  const send = (method: string, path: string, headers = {}, body?: string) =>
    account.rest(method, `/dav${path}`, { headers, body });
  /** Each href's properties: the text of those that are there, and else their status. */
  async function ask(method: string, path: string, root: string, content: string, depth = '0') {
    const { bytes, status, text } = await send(method, path, { depth }, `<${root} ${NAMESPACES}>${content}</${root}>`);
    if (status !== 207) throw new Error(text);
    const entries = allNamed(await parseXml(bytes), 'response').map((response) => {
      const properties = allNamed(response, 'propstat').flatMap(({ children: [prop, { text: line }] }) =>
        prop.children.map(({ name, text }) => [name, line.includes('200') ? text : Number(line.split(' ')[1])]),
      );
      return [response.children[0].text, Object.fromEntries(properties)];
    });
    return Object.fromEntries(entries);
  }
  return {
    ...account,
    send,
    find: (path: string, names: string, depth?: string) =>
      ask('PROPFIND', path, 'propfind', names ? `<prop>${names}</prop>` : '<allprop/>', depth),
    patch: async (path: string, content: string) =>
      Object.values(await ask('PROPPATCH', path, 'propertyupdate', content))[0],
    search: async (content: string, path = '/INBOX/') =>
      Object.keys(
        await ask(
          'SEARCH',
          path,
          'searchrequest',
          `<basicsearch><select><prop><L:uid/></prop></select>${content}</basicsearch>`,
        ),
      ),
  };
}

describe.each(['Dovecot', 'Cyrus'] as const)('on %s', (server) => {
  it('the webdav package does a round of work', async () => {
    const { gateway, user: username, password } = await davOn(server, numbered(2));
    const client = createClient(`${gateway.url}/dav`, { username, password });
    const namesIn = async (path: string) => (await client.getDirectoryContents(path)).map(({ basename }) => basename);
    const [folder, mail] = ['/Größe & co/日本 #1', message('Dragged in')];
    await client.createDirectory(folder, { recursive: true });
    await client.putFileContents(`${folder}/letter.eml`, mail, { overwrite: false });
    await client.copyFile('/INBOX/1.eml', `${folder}/1.eml`);
    await client.moveFile('/INBOX/2.eml', `${folder}/2.eml`);
    expect([await namesIn('/'), await namesIn('/INBOX'), await namesIn(folder)]).toEqual([
      ['INBOX', 'Größe & co'],
      ['1.eml'],
      ['1.eml', '2.eml', '3.eml'],
    ]);
    expect(await client.stat(`${folder}/1.eml`)).toMatchObject({
      type: 'file',
      size: mail.length,
      mime: 'message/rfc822',
    });

    await client.copyFile('/Größe & co', '/Copy');
    await client.moveFile('/Copy', '/Moved');
    await client.deleteFile('/Größe & co');
    await client.deleteFile('/Moved/日本 #1/2.eml');
    expect([await namesIn('/'), await namesIn('/Moved/日本 #1')]).toEqual([
      ['INBOX', 'Moved'],
      ['1.eml', '3.eml'],
    ]);
    expect(await client.getFileContents('/Moved/日本 #1/1.eml', { format: 'text' })).toBe(mail);
    expect(await client.getFileContents('/INBOX/1.eml', { format: 'text', headers: { Range: 'bytes=0-3' } })).toBe(
      'From',
    );
  });

  it('cadaver does a round of work', async () => {
    const [{ gateway, user, password, stored }, cwd] = [await davOn(server, numbered(1)), scratch()];
    writeFileSync(join(cwd, '.netrc'), `machine 127.0.0.1 login ${user} password ${password}\n`);
    writeFileSync(join(cwd, 'new.eml'), 'Subject: New\n\nText.\n');
    const commands = [
      'mkcol Kept',
      'cd INBOX',
      'put new.eml',
      'ls',
      'get 1.eml got.eml',
      'set namespace urn:lemonade-gateway:dav',
      'propset 2.eml flagged true',
      'propget 2.eml subject',
      'move 2.eml ../Kept/',
      'copy 1.eml ../Kept/copy.eml',
      'delete 1.eml',
      'quit',
    ];
    const { stdout } = await runProgram('cadaver', [`${gateway.url}/dav/`], {
      cwd,
      env: { HOME: cwd },
      input: `${commands.join('\n')}\n`,
    });
    expect(stdout).toMatch(/^(?!.*failed).*2\.eml +23 .*subject is: New/s);
    expect([
      readFileSync(join(cwd, 'got.eml'), 'utf8'),
      await stored(),
      await stored('ALL', 'Kept'),
      await stored('FLAGGED', 'Kept'),
    ]).toEqual([numbered(1)[0], [], [1, 2], [1]]);
  });

  it('has the properties of a mailbox and its messages, well-formed whatever a header holds', async () => {
    const subject = '</x> & ]]> \x01\x1b\uFFFF é';
    const stored = mail({
      Subject: word(subject),
      From: `${word('Müller, J.')} <j@example.com>`,
      Date: '2 Jul 2024 10:00 +0200',
    });
    const { find, send } = await davOn(server, [['(\\Seen) "03-Jul-2024 10:00:00 +0000"', stored]]);
    expect(await find('/inbox', '', '1')).toMatchObject({
      '/dav/INBOX/': { exists: '1', uidnext: '2', uidvalidity: expect.stringMatching(/^\d+$/) },
      '/dav/INBOX/1.eml': {
        subject: expect.stringMatching(/^<\/x> & \]\]> .* é$/),
        from: '"Müller, J." <j@example.com>',
        date: '2024-07-02T08:00:00Z',
        getlastmodified: 'Wed, 03 Jul 2024 10:00:00 GMT',
        getcontentlength: `${stored.length}`,
        getetag: (await send('HEAD', '/INBOX/1.eml')).headers.etag,
        flags: '\\Seen',
        seen: 'true',
      },
    });
    expect(await find('/INBOX/1.eml', '<L:uid/><L:cc/><x xmlns="a&amp;b"/><y xmlns=""/><xml:lang/>')).toEqual({
      '/dav/INBOX/1.eml': { uid: '1', cc: 404, x: 404, y: 404, lang: 404 },
    });
  });

  it('changes flags and annotations, all or none', async () => {
    const { patch, find } = await davOn(server, [['(\\Draft)', message('One')]]);
    const set = (content: string) => `<set><prop>${content}</prop></set>`;
    const flags = async () => (await find('/INBOX/1.eml', '<L:flags/>'))['/dav/INBOX/1.eml'].flags.split(' ').sort();
    expect(await patch('/INBOX/1.eml', set('<L:seen>true</L:seen><L:subject>x</L:subject>'))).toEqual({
      seen: 424,
      subject: 403,
    });
    expect(await patch('/INBOX/1.eml', set('<L:seen>true</L:seen><L:flagged>maybe</L:flagged>'))).toEqual({
      seen: 409,
      flagged: 409,
    });
    await patch('/INBOX/1.eml', set('<L:flagged> TRUE </L:flagged>'));
    expect(await flags()).toEqual(['\\Draft', '\\Flagged']);
    await patch(
      '/INBOX/1.eml',
      `${set('<L:flags>seen, $Work \\Answered</L:flags>')}<remove><prop><L:answered/></prop></remove>`,
    );
    expect(await flags()).toEqual(['$Work', '\\Seen']);

    await patch('/INBOX/', set('<P:comment>Grüße &lt;3</P:comment>'));
    expect((await find('/INBOX/', ''))['/dav/INBOX/'].comment).toBe('Grüße <3');
    await patch('/INBOX/', '<remove><prop><P:comment/></prop></remove>');
    expect(await find('/INBOX/', '<P:comment/>')).toEqual({ '/dav/INBOX/': { comment: 404 } });
  });

  it('searches by the envelope, flags and text, exactly', async () => {
    const { search, send } = await davOn(server, [
      ['(\\Seen) "01-Feb-2026 10:00:00 +0000"', mail({ Subject: 'Order 100%', Cc: 'cy@example.com' })],
      ['() "01-Feb-2026 12:00:00 +0000"', mail({ Subject: word('Re: ORDER été') }, plain('Twelve crates'))],
      ['(\\Flagged) "03-Feb-2026 10:00:00 +0000"', mail({ Subject: 'order' })],
    ]);
    const test = (operator: string, name: string, literal: string) =>
      `<${operator}><prop><${name}/></prop><literal>${literal}</literal></${operator.split(' ')[0]}>`;
    const cases: [string, number[]][] = [
      [test('eq', 'L:subject', 'Order'), [3]],
      [test('like', 'L:subject', 'order%'), [1, 3]],
      [test('like caseless="no"', 'L:subject', '%ORDER _té'), [2]],
      [test('like', 'L:subject', '%\\%'), [1]],
      [test('gt', 'getlastmodified', 'Sun, 01 Feb 2026 11:00:00 GMT'), [2, 3]],
      [`<and>${test('eq', 'L:seen', 'false')}<not><contains>crates</contains></not></and>`, [3]],
      [`<or>${test('like', 'L:flags', '%Flagged%')}<is-defined><prop><L:cc/></prop></is-defined></or>`, [1, 3]],
      [`<not>${test('eq', 'L:cc', 'x')}</not>`, [1]],
      [test('eq', 'L:subject', 'x"\nb LOGOUT'), []],
    ];
    const hrefs = (uids: number[]) => uids.map((uid) => `/dav/INBOX/${uid}.eml`);
    for (const [where, uids] of cases) expect(await search(`<where>${where}</where>`), where).toEqual(hrefs(uids));
    await expect(search(`<where>${test('eq', 'Subject', 'x')}</where>`)).rejects.toThrow(
      'is subject, in the namespace urn',
    );
    await expect(search('<from><href>/dav/</href></from>')).rejects.toThrow('from must contain scope elements');
    await send('MKCOL', '/Other');
    await send('PUT', '/Other/a.eml', {}, mail({ Subject: 'Zest' }));
    const order =
      '<orderby><order><prop><L:subject/></prop><descending/></order></orderby><limit><nresults>2</nresults></limit>';
    expect(await search(`<from><scope><href>/dav/</href><depth>infinity</depth></scope></from>${order}`)).toEqual([
      '/dav/Other/1.eml',
      ...hrefs([2]),
    ]);
  });

  it('refuses whatever would lose mail or put junk among it', async () => {
    const { send, stored } = await davOn(server, numbered(1));
    await send('MKCOL', '/Box/');
    const { status, headers } = await send('PUT', '/Box/77.eml', {}, message('Boxed'));
    expect([status, headers.location]).toEqual([201, '/dav/Box/1.eml']);
    const cases: [number, string, string, object?, string?][] = [
      [403, 'PUT', '/INBOX/1.eml', {}, message('Other')],
      [412, 'PUT', '/INBOX/1.eml', { 'if-none-match': '*' }, message('Other')],
      [403, 'PUT', '/INBOX/._1.eml', {}, 'junk'],
      [403, 'PUT', '/INBOX/desktop.ini', {}, 'junk'],
      [409, 'PUT', '/Missing/a.eml', {}, message('Other')],
      [412, 'DELETE', '/INBOX/1.eml', { 'if-match': '"stale"' }],
      [404, 'DELETE', '/Box/01.eml'],
      [400, 'DELETE', '/Box/#1.eml'],
      [403, 'DELETE', '/INBOX/'],
      [403, 'DELETE', '/'],
      [412, 'MOVE', '/INBOX/1.eml', { destination: '/dav/Box/1.eml', overwrite: 'F' }],
      [403, 'MOVE', '/INBOX/1.eml', { destination: '/dav/INBOX/renamed.eml' }],
      [403, 'MOVE', '/INBOX/1.eml', { destination: 'http://elsewhere.example/dav/Box/a.eml' }],
      [409, 'MOVE', '/INBOX/1.eml', { destination: '/dav/Missing/a.eml' }],
      [403, 'MOVE', '/Box/', { destination: '/dav/INBOX/' }],
      [403, 'COPY', '/Box/', { destination: '/dav/Box/Inner/' }],
      [409, 'PUT', '/Box/Typo/', { 'content-type': 'message/rfc822' }, message('Other')],
      [403, 'COPY', '/INBOX/1.eml', { destination: '/dav/Box/copy.txt' }],
      [400, 'COPY', '/Box/', { destination: '/dav/Why? Because/' }],
      [405, 'LOCK', '/INBOX/1.eml'],
      [403, 'PROPFIND', '/'],
      [400, 'PROPFIND', '/', { depth: '1' }, '<propfind'],
    ];
    for (const [expected, method, path, ...rest] of cases)
      expect((await send(method, path, ...rest)).status, `${method} ${path}`).toBe(expected);
    expect([await stored(), await stored('ALL', 'Box')]).toEqual([[1], [1]]);
  });

  it('takes either spelling of an accent, and keeps apart two mailboxes that differ only in that', async () => {
    const { send, find, meanwhile } = await davOn(server);
    await meanwhile('CREATE Caf&AOk-', 'CREATE Cafe&AwE-', 'CREATE &ANw-ber');
    await send('MKCOL', '/U%CC%88ber/Kid/');
    await send('DELETE', '/Caf%C3%A9/');
    const names = Object.values(await find('/', '<L:name/>', '1')).map(({ name }: any) => name);
    expect(names.slice(1).sort()).toEqual(['Cafe\u0301', 'INBOX', 'Über']);
    expect(Object.keys(await find('/%C3%9Cber/', '', '1'))).toContain('/dav/%C3%9Cber/Kid/');
  });

  it('passes each test of litmus that docs/webdav.md does not explain', async () => {
    const { gateway, user, password } = await davOn(server);
    const { stdout } = await runProgram('litmus', ['-k', `${gateway.url}/dav/`, user, password], { cwd: scratch() });
    const those = (outcome: string) => [
      ...new Set(Array.from(stdout.matchAll(new RegExp(`\\d\\. (\\w+)\\.* (?:${outcome})`, 'g')), ([, name]) => name)),
    ];
    const page = readFileSync(join(import.meta.dirname, '../../docs/webdav.md'), 'utf8');
    expect([those('FAIL|SKIPPED').filter((name) => !page.includes(`\`${name}\``)), those('pass').length]).toEqual([
      [],
      20,
    ]);
  });
});

it('tells the quota as RFC 4331 does', async () => {
  const { gateway, user: username, password } = await davOn('Dovecot', [message('Big', 'x\r\n'.repeat(1000))]);
  const { used, available } = (await createClient(`${gateway.url}/dav`, { username, password }).getQuota()) as any;
  expect([used > 3000, used + available]).toEqual([true, 8 * 2 ** 30]);
});

it('reaches a mailbox that is named like a message, and streams a large one', async () => {
  const { meanwhile, find } = await davOn('Dovecot', numbered(1));
  await meanwhile('CREATE INBOX/1.eml', 'SELECT INBOX', ...Array(11).fill('COPY 1:* INBOX'));
  const found = await find('/INBOX/', '<L:name/>', '1');
  const [, odd, ...messages] = Object.keys(found);
  expect([messages.length, (await find(odd.slice('/dav'.length), '<L:name/>'))[odd]]).toEqual([
    2048,
    { name: 'INBOX/1.eml' },
  ]);
});

it('asks for a login, but not for OPTIONS, and takes no write from another site', async () => {
  const { gateway, send } = await davOn('Dovecot');
  const [options, anonymous] = [await gateway.request('OPTIONS', '/dav/'), await gateway.request('PROPFIND', '/dav/')];
  const foreign = await send('MKCOL', '/Box', { origin: 'https://other.example' });
  expect([options.headers.dav, anonymous.headers['www-authenticate'], foreign.status]).toEqual([
    '1',
    expect.stringMatching(/^Basic/),
    403,
  ]);
});
