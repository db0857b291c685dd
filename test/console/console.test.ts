import { readFileSync } from 'node:fs';
import Fastify from 'fastify';
import type { Locator } from 'playwright-core';
import { expect, it, onTestFinished } from 'vitest';
import lemonadeGateway from '../../src/index.js';
import { expectAccessible, sharedConsole } from '../support/console.js';
import { clientOf, startGateway, upstreamOf } from '../support/gateway.js';
import { accountWith, countIn, deliver, message, newUser, numbered } from '../support/mail.js';
import { encoded, file, html, mail, multipart, plain, word } from '../support/mime.js';
import { runProgram } from '../support/processes.js';

const { site, openPage, setUp } = sharedConsole();
const PIXEL = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64');
const WITH_IMAGE = (markup: string) =>
  multipart('related', html(markup), encoded('image/gif', PIXEL, 'Content-ID: <dot>'));

it('leads from a login to a sent reply, and loads nothing from elsewhere', async () => {
  const content = multipart(
    'mixed',
    WITH_IMAGE('<p style="color:red">Ripe?</p><img src="cid:dot">'),
    file('text/csv', 'stock.csv', 'lemons,12'),
  );
  const original = mail(
    { From: `${word('Müller, Jörg')} <jm@example.com>`, 'Message-ID': '<one@example.com>' },
    content,
  );
  const { page, user, button, row, flagsOf, requested, faults } = await setUp([original], { isLoggedIn: false });
  await page.getByLabel('User').fill(`${user} `);
  await page.getByLabel('Password').fill('wrong');
  await button('Log in').click();
  expect(await page.getByRole('alert').textContent()).toContain('refused the login');
  await expectAccessible(page);
  await page.getByLabel('Password').fill('secret');
  await button('Log in').click();
  await page.getByText('of 8 GiB used').waitFor();

  await row('Müller, Jörg').click();
  const frame = page.frameLocator('iframe');
  expect(await frame.getByText('Ripe?').evaluate((element) => getComputedStyle(element).color)).toBe('rgb(255, 0, 0)');
  await expect.poll(() => frame.locator('img').evaluate((image: any) => image.naturalWidth)).toBe(1);
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'stock.csv' }).click(),
  ]);
  expect([download.suggestedFilename(), readFileSync(await download.path(), 'utf8')]).toEqual([
    'stock.csv',
    'lemons,12',
  ]);

  await button('Reply').click();
  await page.keyboard.type('Very.');
  await page
    .locator('[type=file]')
    .setInputFiles({ name: 'Größe.txt', mimeType: 'text/plain', buffer: Buffer.from('1') });
  await page.getByRole('dialog').getByText('1 byte', { exact: true }).waitFor();
  await button('Send').click();
  await page.getByText('Sent.', { exact: true }).waitFor();
  const [{ to, bytes }, ...more] = site.sink.from(user);
  expect([to, more, await flagsOf(1)]).toEqual([['jm@example.com'], [], ['\\Answered', '\\Seen']]);
  for (const text of ['In-Reply-To: <one@example.com>', 'Subject: Re: Lemons', 'Very.', '> Ripe?', 'MQ=='])
    expect(`${bytes}`).toContain(text);

  await page.getByRole('link', { name: 'Sent' }).click();
  await row('Re: Lemons').waitFor();
  await button('Log out').click();
  await page.reload();
  await button('Log in').waitFor();
  expect([faults, requested.filter((url) => !url.startsWith('/'))]).toEqual([[], []]);
});

it('shows new mail and unread counts without a reload, also after its link was down', async () => {
  const { page, direct, link, row } = await setUp();
  await page.getByText('No mail here').waitFor();
  await deliver(direct, [message('Fresh')]);
  await row('Fresh').waitFor();
  link.refuse(/^/);
  await page.getByText('Reconnecting').waitFor();
  await deliver(direct, [message('Missed')]);
  await page.getByRole('link', { name: 'Trash' }).click();
  await page.getByRole('alert').getByText('cannot be reached').waitFor();
  link.refuse();
  await page.getByText('No mail here').waitFor();
  await page.goBack();
  await row('Missed').waitFor();
  await expect.poll(() => page.getByRole('link', { name: 'Inbox' }).textContent()).toBe('Inbox2');
});

it('keeps markup inert in a subject, a sender, a file name, a folder and a body', async () => {
  const markup = '<img src=/ran onerror=document.title="ran"><script>fetch("/ran")</script>';
  const headers = { Subject: markup, From: `${word(markup)} <a@example.com>` };
  const attached = file('text/html', word(`${markup}\u202Egpj.html`), markup);
  const { page, direct, row, requested, button, faults } = await setUp([
    mail(headers, multipart('mixed', plain(`Plain ${markup}`), attached)),
    mail({ Subject: 'Rich' }, html(`<p>Body</p>${markup}<img src="https://tracker.example/ran">`)),
  ]);
  await direct.command('a CREATE "<i>Folder"');
  await page.getByRole('link', { name: '<i>Folder' }).waitFor();
  await row('Plain').click();
  await page.getByRole('link', { name: `gpj.html` }).waitFor();
  expect((await page.locator('article').innerText()).split(markup).length).toBeGreaterThan(4);
  await button('Reply').click();
  expect(await page.getByLabel('Subject').inputValue()).toBe(`Re: ${markup}`);
  await button('Close').click();
  await row('Rich').click();
  await button('Show them').waitFor();
  await page.frameLocator('iframe').getByText('Body').waitFor();
  expect([
    await page.locator('main img, main script, main i').count(),
    requested.join().includes('ran'),
    faults,
  ]).toEqual([0, false, []]);

  // What if the gateway let all of it through?
  await page.route('**/mail/INBOX/2/html?*', (route) =>
    route.fulfill({ contentType: 'text/html', body: '<img src=x onerror="top.document.title=1"><p>Raw</p>' }),
  );
  await page.reload();
  await page.frameLocator('iframe').getByText('Raw').waitFor();
  await expect
    .poll(() =>
      page
        .frameLocator('iframe')
        .locator('img')
        .evaluate((image: any) => image.complete),
    )
    .toBe(true);
  expect(await page.title()).toContain('Inbox');
});

it('works by the keyboard alone: search, read, flag, forward, move, undo and delete', async () => {
  const { page, user, direct, row, press, flagsOf, button } = await setUp([
    message('Größe one'),
    message('Größe two'),
    message('Other'),
  ]);
  await row('Other').waitFor();
  await press('/');
  await page.keyboard.type('subject:größe is:unread');
  await press('Enter');
  await page.getByText('Search results').waitFor();
  await expect.poll(() => page.evaluate('document.activeElement.role')).toBe('listbox');
  await press('j', 'j', 'Enter');
  await button('Flag').waitFor();
  await press('s');
  await expect.poll(() => flagsOf(1)).toEqual(['\\Flagged', '\\Seen']);

  await press('f');
  await page.getByRole('dialog').waitFor();
  await page.keyboard.type('you@example.com');
  await press('Enter', 'Control+Enter');
  await page.getByText('Sent.', { exact: true }).waitFor();
  expect(site.sink.from(user).map(({ bytes }) => bytes.includes('Forwarded message'))).toEqual([true]);

  await press('m');
  await button('Trash').press('Enter');
  await button('Undo').waitFor();
  await press('z');
  await page.getByText('Moved to Inbox').waitFor();
  await row('Größe two').waitFor();
  await press('j', 'Home', 'Enter');
  await button('Delete').waitFor();
  await press('#');
  await expect.poll(() => countIn(direct, 'Trash')).toBe(1);
  expect(await countIn(direct)).toBe(2);
});

it('holds a screenful of rows of 100,000 messages, and reaches any of them', async () => {
  const { page, direct, row, requested, button } = await setUp([message('The oldest'), ...numbered(1000)]);
  await button('Conversations').click();
  await direct.command('a SELECT INBOX');
  for (let held = 1000; held < 100_000; held *= 2)
    await direct.command(`b COPY 2:${Math.min(held, 100_000 - held) + 1} INBOX`);
  await page.locator('.list-title').getByText('100,001', { exact: true }).waitFor({ timeout: 60_000 });
  await page.getByRole('listbox').press('End');
  await row('The oldest').waitFor();
  await page.getByRole('listbox').evaluate((list) => list.scrollTo(0, list.scrollHeight / 2));
  await page.locator('[aria-posinset="50003"]').getByText('Number 998').waitFor();
  expect([(await page.getByRole('option').count()) < 40, requested.length < 200]).toEqual([true, true]);
}, 120_000);

it('gives each action as a curl command that does the same', async () => {
  const { page, user, row, button, direct, flagsOf } = await setUp(numbered(1), {
    permissions: ['clipboard-read', 'clipboard-write'],
  });
  async function runCopied(title: string) {
    await button('curl').click();
    await button(`Copy: ${title}`).first().click();
    await page.getByRole('dialog').getByText('Copied.').waitFor();
    expect(await button('Copy: Send a message').count()).toBeLessThan(2);
    const command: string = await page.evaluate('navigator.clipboard.readText()');
    await button('Close').click();
    return (
      await runProgram('bash', ['-c', command.replace(`-u ${user}`, '$&:secret')], { env: { PASSWORD: 'secret' } })
    ).stdout;
  }
  await row('Number 1').click();
  await expect.poll(() => flagsOf(1)).toEqual(['\\Seen']);
  expect(JSON.parse(await runCopied('Read a message')).subject).toBe('Number 1');
  await direct.command('a SELECT INBOX');
  await direct.command('b STORE 1 FLAGS ()');
  expect(JSON.parse(await runCopied('Change flags')).flags).toEqual(['\\Seen']);

  await button('Compose').click();
  await page.getByLabel('To', { exact: true }).fill('you@example.com');
  await page.getByLabel('Subject').fill("It's $(exit) `x`");
  await button('Send').click();
  await page.getByText('Sent.', { exact: true }).waitFor();
  await runCopied('Send a message');
  expect(site.sink.from(user).map(({ bytes }) => bytes.includes("Subject: It's $(exit) `x`"))).toEqual([true, true]);

  await page.getByRole('link', { name: 'Tunnel' }).click();
  await button('Connect').click();
  await button('EXAMINE INBOX').click();
  await button('FETCH 1 (FLAGS ENVELOPE)').click();
  expect(await runCopied('Run an IMAP command')).toContain('"Number 1"');
});

it.each(['websocket', 'post'])('shows the bytes of a tunnel by %s, and news in IDLE', async (transport) => {
  const { page, button, direct, press } = await setUp();
  await page.getByRole('link', { name: 'Tunnel' }).click();
  await page.getByLabel('Transport').selectOption(transport);
  await button('Connect').click();
  await page.getByLabel('IMAP command').fill('select inbox');
  await press('Enter');
  await button('IDLE').click();
  await page.getByText('+ idling').waitFor();
  await deliver(direct, numbered(1));
  await page.getByText('* 1 EXISTS␍␊').waitFor();
  await button('Disconnect').click();
  await button('Connect').waitFor();
  expect(await page.getByRole('log').innerText()).toMatch(
    new RegExp(`by ${transport}.*PREAUTH.*a1 select inbox␍␊.*a1 OK.*Disconnected`, 's'),
  );
});

it('keeps a draft through a refusal and the end of its session', async () => {
  const { page, gateway, cookie, user, button } = await setUp();
  await button('Compose').click();
  await page.getByLabel('Text').fill('A long letter.');
  await page.getByLabel('To', { exact: true }).fill('nobody@example.com');
  await button('Send').click();
  await page.getByRole('alert').getByText('refused to send to nobody@example.com').waitFor();
  await gateway.request('DELETE', '/session', { cookie });
  await page.getByLabel('User').fill(user);
  await page.getByLabel('Password').fill('secret');
  await button('Log in').click();
  await page.getByLabel('Cc', { exact: true }).fill('you@example.com');
  await button('Send').click();
  await page.getByText('Not sent to nobody@example.com').waitFor();
  expect(`${site.sink.from(user)[0].bytes}`).toContain('A long letter.');
});

it('does nothing in the name of a user whom another tab has logged in, and keeps nothing of the first', async () => {
  const { page, gateway, link, user, button } = await setUp();
  await button('Compose').click();
  await page.getByLabel('To', { exact: true }).fill('you@example.com');
  const other = `${newUser()}@example.com`;
  const cookie = { name: 'JSESSIONID', value: await gateway.logIn(other), url: link.url };
  // Requests wait for the click, or an automatic one could notice the other user first and close the form.
  let release = () => {};
  const clicked = new Promise<void>((done) => (release = done));
  await page.route('**', (route) => clicked.then(() => route.fallback()));
  await page.context().addCookies([cookie]);
  await button('Send').click();
  release();
  await page.getByLabel('User').fill(other);
  await page.getByLabel('Password').fill('secret');
  await button('Log in').click();
  await page.getByText('No mail here').waitFor();
  expect([site.sink.from(user), (await page.content()).includes(user), await page.getByRole('dialog').count()]).toEqual(
    [[], false, 0],
  );
});

it('narrows a wide message, and takes the keys also after a click in it', async () => {
  const { page, row, press } = await setUp([
    message('Older'),
    mail({}, html(`<table width="900"><tr><td>${'A line.<br>'.repeat(300)}<td align=right>Edge`)),
  ]);
  await row('Lemons').click();
  const edgeOf = async (locator: Locator) => locator.evaluate((element) => element.getBoundingClientRect().right);
  await expect.poll(() => edgeOf(page.frameLocator('iframe').getByText('Edge'))).toBeLessThan(620);
  await press('PageDown');
  await expect.poll(() => page.locator('article').evaluate(({ scrollTop }) => scrollTop)).toBeGreaterThan(0);
  await page.frameLocator('iframe').getByText('Edge').click();
  await press('j');
  await page.getByRole('heading', { name: 'Older' }).waitFor();
});

it('fits a phone, one pane at a time, in the dark', async () => {
  const long = 'Lemon'.repeat(60);
  const { page, row, button } = await setUp([mail({ Subject: long, From: `${long}@example.com` }, plain(long))], {
    viewport: { width: 360, height: 700 },
    colorScheme: 'dark',
  });
  const widths = [];
  for (const control of [
    row('Lemon'),
    button('Reply'),
    button('Close'),
    button('Back to the list'),
    button('Folders'),
    page.getByRole('link', { name: 'Tunnel' }),
  ]) {
    await control.click();
    await page.evaluate('new Promise((done) => setTimeout(() => requestAnimationFrame(done), 100))');
    widths.push(await page.evaluate('document.documentElement.scrollWidth'));
  }
  expect([widths, await page.evaluate('getComputedStyle(document.body).backgroundColor')]).toEqual([
    Array(6).fill(360),
    'rgb(22, 22, 19)',
  ]);
});

it("follows a plugin's prefix, leaves a host's own / alone, and can be turned off", async () => {
  const app = Fastify({ forceCloseConnections: true }).get('/', () => 'The host');
  await app.register(lemonadeGateway, upstreamOf());
  await app.register(lemonadeGateway, { prefix: '/imap', ...upstreamOf() });
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => app.close());
  const cookie = await clientOf(`${url}/imap`).logIn(
    (await accountWith([mail({}, WITH_IMAGE('<img src="cid:dot">'))])).user,
  );
  const { page, requested } = await openPage(url, cookie);
  await page.goto(`${url}/imap#uid=1`);
  await expect
    .poll(() =>
      page
        .frameLocator('iframe')
        .locator('img')
        .evaluate((image: any) => image.naturalWidth),
    )
    .toBe(1);
  expect(requested.filter((path) => !path.startsWith('/imap'))).toEqual([]);
  const off = await startGateway({ console: false });
  const statuses = [(await fetch(off.url)).status, (await fetch(`${off.url}/console/app.js`)).status];
  expect([statuses, await (await fetch(url)).text()]).toEqual([[404, 404], 'The host']);
});
