import type { Page } from 'playwright-core';
import { expect, it, onTestFinished } from 'vitest';
import { createTagger } from '../../src/console/tunnel/tagger.js';
import { expectAccessible, holdAnswer, sharedConsole } from '../support/console.js';
import { countIn, deliver, message, newUser, numbered } from '../support/mail.js';
import { runProgram } from '../support/processes.js';
import { startPushService } from '../support/receivers.js';

const { setUp } = sharedConsole();

const focused = (page: Page) =>
  page.evaluate<string>('document.activeElement.ariaLabel ?? document.activeElement.textContent');
const link = (page: Page, name: string) => page.getByRole('link', { name, exact: true });

async function logIn(page: Page, user: string): Promise<void> {
  await page.getByLabel('User').fill(user);
  await page.getByLabel('Password').fill('secret');
  await page.keyboard.press('Enter');
  await link(page, 'Settings').waitFor();
}

it('creates, renames and deletes folders by the keyboard, and deletes only what was confirmed', async () => {
  const { page, gateway, user, direct, button, press, faults } = await setUp(numbered(2));
  const names = async () => (await gateway.as(user)('GET', '/mail/')).json.mailboxes.map(({ name }: any) => name);
  const delimiter = (await gateway.as(user)('GET', '/mail/')).json.mailboxes[0].delimiter;
  await direct.command(`a CREATE Work${delimiter}Old`);
  await button('New folder').press('Enter');
  await page.getByLabel('Name').fill('Trash');
  await press('Enter');
  await page.getByRole('alert').getByText('A folder with that name already exists.').waitFor();
  await expectAccessible(page);
  await page.getByLabel('Name').fill('Cafés');
  await page.getByLabel('Inside').selectOption('Work');
  await button('Create').press('Enter');
  await link(page, 'Cafés').waitFor();

  await link(page, 'Cafés').focus();
  const visited = [];
  for (const key of ['ArrowDown', 'ArrowLeft', 'ArrowRight', 'Home', 'End']) {
    await press(key);
    visited.push(await focused(page));
  }
  expect(visited).toEqual(['Old', 'Work', 'Cafés', 'Inbox2', 'Old']);
  await press('Enter');
  await page.getByText('No mail here').waitFor();
  await button('Edit Work').press('Enter');
  await page.getByLabel('Name').fill('Job');
  await press('Enter');
  await expect.poll(() => page.title()).toBe(`Job${delimiter}Old · Lemonade`);

  await direct.command('a SELECT INBOX');
  await direct.command(`a COPY 1 Job${delimiter}Old`);
  await button('Edit Job').press('Enter');
  await button('Delete…').press('Enter');
  await page.getByText('holds 2 subfolders and 1 message.').waitFor();
  await direct.command(`a COPY 2 Job${delimiter}Old`);
  await button('Delete for good').press('Enter');
  await page.getByText('nothing was deleted').waitFor();
  await page.getByText('holds 2 subfolders and 2 messages.').waitFor();
  expect(await countIn(direct, `Job${delimiter}Old`)).toBe(2);
  await button('Delete for good').press('Enter');
  await button('Edit Job').waitFor({ state: 'detached' });
  await expect.poll(() => page.title()).toContain('Inbox');
  await expect.poll(() => page.evaluate('document.activeElement.closest("main") !== null')).toBe(true);
  expect([(await names()).filter((name: string) => /Job|Work/.test(name)), faults]).toEqual([[], []]);
});

it('says why a session ended, and shows the next user nothing of the last, also by Back', async () => {
  const { page, gateway, cookie, direct, button } = await setUp();
  await direct.command('a CREATE Lawyer');
  await link(page, 'Lawyer').click();
  for (const words of ['divorce', 'custody']) {
    await page.evaluate(`location.hash = 'mailbox=Lawyer&search=${words}'`);
    await page.locator('.curl-bar').getByText(words).waitFor();
  }
  await button('Compose').click();
  await page.getByLabel('Subject').fill('Divorce');
  await gateway.request('DELETE', '/session', { cookie });
  await page.getByText(/Your session has ended.*Your draft is kept/).waitFor();
  await expect.poll(() => page.title()).toBe('Lemonade');

  const seen = [page.url()];
  await logIn(page, `${newUser()}@example.com`);
  for (const _ of ['divorce', 'Lawyer']) {
    await page.goBack();
    await page.getByText('No mail here').waitFor();
    seen.push(page.url(), await page.content());
  }
  await button('curl').click();
  expect([...seen, await page.content()].join().match(/lawyer|divorce|custody/gi)).toBeNull();
});

it('tells the next user nothing of a folder that was made late', async () => {
  const { page, gateway, cookie, button, press } = await setUp();
  await button('New folder').click();
  const creation = await holdAnswer(page, /\/mail\/$/, 'POST');
  await page.getByLabel('Name').fill('Lawyer');
  await press('Enter');
  await creation.ran();
  await gateway.request('DELETE', '/session', { cookie });
  await logIn(page, `${newUser()}@example.com`);
  const answered = page.waitForResponse((response) => response.request().method() === 'POST');
  creation.release();
  await answered;
  await link(page, 'Settings').click();
  await page.getByText('No tokens').waitFor();
  expect(await page.content()).not.toContain('Lawyer');
});

it('copies the latest action as curl, even a repeated read, and no automatic request', async () => {
  const { page, row, direct, flagsOf } = await setUp(numbered(1));
  const latest = () => page.locator('.curl-bar > code').textContent();
  await row('Number 1').waitFor();
  const listing = await latest();
  await row('Number 1').click();
  await expect.poll(() => flagsOf(1)).toEqual(['\\Seen']);
  await deliver(direct, [message('Later')]);
  await row('Later').waitFor();
  expect(await latest()).toMatch(/\/INBOX\/1\?|\/threads\/./);
  await link(page, 'Trash').click();
  await expect.poll(latest).toContain('Trash');
  await page.getByRole('link', { name: 'Inbox' }).click();
  await expect.poll(latest).toBe(listing);
});

it('makes a token that is shown once, revokes it and ends all sessions, on a phone', async () => {
  const { page, gateway, user, button, press, faults } = await setUp([], { viewport: { width: 390, height: 800 } });
  page.on('dialog', (dialog) => dialog.accept());
  const other = await gateway.logIn(user);
  await link(page, 'Settings').click();
  await page.getByText('Push is off on this gateway').waitFor();
  await button('New token').click();
  await page.getByLabel('Name').fill('Backup');
  await expectAccessible(page);
  await press('Enter');
  await button('Done').waitFor();
  const [token, command] = await page.locator('dialog code').allTextContents();
  const tryToken = async () => JSON.parse((await runProgram('bash', ['-c', command])).stdout);
  expect((await tryToken()).mailboxes[0].name).toBe('INBOX');
  await button('Done').click();
  await page.getByText('read · all folders').waitFor();
  await expectAccessible(page);
  const sides = await page
    .locator('button:visible, a:visible')
    .evaluateAll((all) => all.flatMap((each: any) => [each.offsetWidth, each.offsetHeight]));
  expect(Math.min(...sides)).toBe(44);
  await button('curl').click();
  await page.getByText('Make a token').waitFor();
  expect(await page.content()).not.toContain(token);
  await press('Escape');

  await button('Revoke Backup').press('Enter');
  await page.getByText('No tokens').waitFor();
  expect((await tryToken()).code).toBe('not_logged_in');
  await expect.poll(() => page.evaluate('document.activeElement.closest("section")?.ariaLabel')).toBe('Tokens');
  await page.getByText('Another session').waitFor();
  await button('Log out everywhere').click();
  await button('Log in').waitFor();
  expect([(await gateway.request('GET', '/session', { cookie: other })).status, faults]).toEqual([401, []]);
});

it('notifies of new mail until a logout, or until someone else logs in', async () => {
  const service = await startPushService();
  onTestFinished(service.close);
  const {
    page,
    gateway,
    link: frail,
    user,
    direct,
    button,
    faults,
  } = await setUp([], {
    settings: { pushTargets: service.origin },
    permissions: ['notifications'],
  });
  page.on('dialog', (dialog) => dialog.accept());
  // Headless Chromium reaches no push service.
  let device: ReturnType<typeof service.subscribe> | undefined;
  await page.exposeFunction('pushService', (action: string, key: string) => {
    if (action === 'unsubscribe') device?.unsubscribe();
    if (action !== 'get') device = action === 'subscribe' ? service.subscribe(key) : undefined;
    return device?.subscription;
  });
  await page.evaluate(`{
    const wrap = (made) => made && { ...made, toJSON: () => made, unsubscribe: () => pushService('unsubscribe') };
    PushManager.prototype.subscribe = (options) => pushService('subscribe', options.applicationServerKey).then(wrap);
    PushManager.prototype.getSubscription = () => pushService('get').then(wrap);
  }`);
  const devTools = await page.context().newCDPSession(page);
  let registrationId = '';
  devTools.on('ServiceWorker.workerRegistrationUpdated', ({ registrations }) => {
    registrationId = registrations[0]?.registrationId ?? registrationId;
  });
  await devTools.send('ServiceWorker.enable');
  const api = gateway.as(user);
  const subscriptions = async () => (await api('GET', '/subscriptions')).json.subscriptions;
  await api('POST', '/subscriptions', { body: { webhook: { url: `${service.origin}/secret-path` } } });

  await link(page, 'Settings').click();
  await page.getByRole('button', { name: 'End Webhook' }).click();
  await page.getByText('Webhook to').waitFor({ state: 'detached' });
  await button('Turn on').click();
  await button('Turn off').waitFor();
  await deliver(direct, [message('Ripe lemons')]);
  await expect.poll(() => device?.messages.length).toBe(1);
  const [worker] = page.context().serviceWorkers();
  await worker.evaluate('self.shown = []; registration.showNotification = async (_, { body }) => shown.push(body); 0');
  const data = JSON.stringify(device?.messages[0].payload);
  await devTools.send('ServiceWorker.deliverPushMessage', { origin: frail.url, registrationId, data });
  await expect.poll(() => worker.evaluate('shown')).toEqual(['Ripe lemons']);
  await button('curl').click();
  await page.getByText('Subscribe to new mail').waitFor();
  for (const secret of [device?.subscription.keys.auth, device?.subscription.endpoint, 'secret-path'])
    expect(await page.content()).not.toContain(secret);
  await button('Close').click();

  await button('Log out').click();
  await button('Log in').waitFor();
  expect([device, await subscriptions()]).toEqual([undefined, []]);

  await logIn(page, user);
  await link(page, 'Settings').click();
  await button('Turn on').click();
  await button('Turn off').waitFor();
  await api('DELETE', '/sessions');
  await logIn(page, `${newUser()}@example.com`);
  await expect.poll(() => device).toBeUndefined();
  expect(faults).toEqual([]);
});

it('tags commands in the Tunnel view, and no line of a literal', async () => {
  const { page, gateway, user, button, press } = await setUp();
  await link(page, 'Tunnel').click();
  await button('Connect').click();
  const text = ['Subject: Größe', '', 'list of things', 'Search me {3}'];
  const length = Buffer.byteLength(`${text.join('\r\n')}\r\n`);
  for (const line of [`append INBOX {${length}+}`, ...text, '', 'NOTIFY NONE', 'myrights INBOX']) {
    await page.getByLabel('IMAP command').fill(line);
    await press('Enter');
  }
  await page.getByText(/a3 (?:OK|NO|BAD)/).waitFor();
  expect(await page.getByRole('log').innerText()).toMatch(/a2 NOTIFY NONE.*a3 myrights INBOX/s);
  expect((await gateway.as(user)('GET', '/mail/INBOX/1/json')).json.text).toMatch(/^list of things\s+Search me \{3}/);
  await expectAccessible(page);
});

it('tags again after a refused literal, and keeps a tag that was typed', () => {
  const tagger = createTagger();
  const lines = (...typed: string[]) => typed.map((each) => tagger.prepare(each).line);
  expect(lines('APPEND Missing {20}')).toEqual(['a1 APPEND Missing {20}']);
  for (const piece of ['a', '1 NO [TRYCREATE] No\r\n']) tagger.receive(piece);
  expect(lines('XLIST "" *', 'mine NOOP', 'x XFOO', 'done', 'RENAME {4+}', 'list {4+}', 'noop', 'noop')).toEqual([
    'a2 XLIST "" *',
    'mine NOOP',
    'x XFOO',
    'done',
    'a3 RENAME {4+}',
    'list {4+}',
    'noop',
    'a4 noop',
  ]);
});
