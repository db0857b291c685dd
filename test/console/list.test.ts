import { expect, it } from 'vitest';
import { expectAccessible, sharedConsole } from '../support/console.js';
import { startFrailLink } from '../support/frail-link.js';
import { countIn, deliver, literal, message, numbered } from '../support/mail.js';
import { mail, plain } from '../support/mime.js';

const { site, setUp } = sharedConsole();

const focusOf = (page) => page.evaluate('document.activeElement.className');
const check = (row) => row.locator('.check');
const yOf = async (row) => (await row.boundingBox()).y;

/** Holds the page's matching requests back until the returned function is called. */
async function hold(page, url: RegExp) {
  let release = () => {};
  const released = new Promise<void>((resolve) => {
    release = resolve;
  });
  await page.route(url, (route) => released.then(() => route.continue()));
  return release;
}

it.each(['conversations', 'single messages'])(
  'keeps its place in a list of %s as mail comes and goes',
  async (kind) => {
    const { page, direct, row, button, faults } = await setUp(numbered(120));
    if (kind === 'single messages') await button('Conversations').click();
    await page.getByRole('button', { name: 'Conversations', pressed: kind === 'conversations' }).waitFor();
    await row('Number 120').hover();
    const atTop = await yOf(row('Number 120'));
    await deliver(direct, [message('First')]);
    await button('1 new').waitFor();
    expect(await yOf(row('Number 120'))).toBe(atTop);
    await page.mouse.move(0, 0);
    await expect.poll(() => yOf(row('First'))).toBe(atTop);

    await page.getByRole('listbox').evaluate((list) => list.scrollTo(0, 70 * 80));
    await page.waitForURL(/at=70/);
    await page.reload();
    await expect.poll(() => yOf(row('Number 51'))).toBe(atTop);
    await deliver(direct, [message('Second'), message('Third')]);
    await button('2 new').waitFor();
    expect(await yOf(row('Number 51'))).toBe(atTop);

    await direct.command('a SELECT INBOX');
    await direct.command('b MOVE 1:* Trash');
    await page.getByText('No mail here').waitFor();
    await deliver(direct, [message('Late one'), message('Late two')]);
    await row('Late one').waitFor();
    expect([await yOf(row('Late two')), await page.locator('.row.loading').count(), faults]).toEqual([atTop, 0, []]);
  },
);

it('moves a conversation without its Sent copy, or a reply that came after it was selected', async () => {
  const reply = (id: string, headers = {}) =>
    mail({ Subject: 'Re: Order', 'Message-ID': `<${id}@x>`, References: '<order@x>', ...headers }, plain(`Text ${id}`));
  const { page, direct, row, button, press, user, flagsOf } = await setUp([
    mail({ Subject: 'Order', 'Message-ID': '<order@x>' }),
    reply('second'),
  ]);
  await direct.command('a CREATE Sent');
  await direct.command(`b APPEND Sent (\\Seen) ${literal(reply('mine', { From: user }))}`);
  await row('Order').getByLabel('3 messages').waitFor();
  expect(await page.locator('.curl-bar code').textContent()).toContain('/threads?');
  await check(row('Order')).click();
  await expectAccessible(page);

  const release = await hold(page, /\/threads\/./);
  await press('s', 's');
  release();
  await page.getByText('Marked 1 message as not flagged.').waitFor();
  expect([await flagsOf(1), await flagsOf(2)]).toEqual([[], []]);

  await deliver(direct, [reply('late')]);
  await row('Order').getByLabel('4 messages').waitFor();
  await button('Delete selected').dblclick();
  await page.getByText('Moved 2 messages to Trash.').waitFor();
  expect([await countIn(direct), await countIn(direct, 'Sent'), await countIn(direct, 'Trash')]).toEqual([1, 1, 2]);
  expect(await focusOf(page)).toBe('list');
  await press('z');
  await page.getByText('Moved 2 messages to Inbox.').waitFor();
  await row('Order').getByLabel('4 messages').click();
  await page.waitForURL(/thread=/);
  await button('Conversations').click();
  await expect.poll(() => page.getByRole('option').count()).toBe(3);
});

it('selects by click, range, key and all at once, and undoes what it did', async () => {
  const { page, direct, row, button, press, flagsOf } = await setUp(numbered(5));
  await direct.command('a SELECT INBOX');
  await direct.command('b STORE 1 +FLAGS (\\Deleted)');
  await direct.command('c STORE 4 +FLAGS (\\Seen)');
  await row('Number 1').getByText('Marked as deleted').waitFor();
  await expect.poll(() => page.getByRole('option').getByLabel('Unread').count()).toBe(3);

  await check(row('Number 5')).click();
  await row('Number 3').click({ modifiers: ['Shift'] });
  await page.getByText('3 selected').waitFor();
  await button('Mark selected as read').click();
  await page.getByText('Marked 2 messages as read.').waitFor();
  await button('Undo').click();
  await expect.poll(() => Promise.all([3, 4, 5].map(flagsOf))).toEqual([[], ['\\Seen'], []]);
  expect(await focusOf(page)).toBe('list');

  await press('Escape', 'k', 'x', 'j', 'j', 'x', 'm');
  await button('Trash').press('Enter');
  await page.getByText('Moved 2 messages to Trash.').waitFor();
  await expect.poll(() => page.locator('.subject').allTextContents()).toEqual(['Number 5', 'Number 3', 'Number 1']);
  expect(await focusOf(page)).toBe('list');

  await page.getByRole('link', { name: 'Trash' }).click();
  await row('Number 4').waitFor();
  await page.getByLabel('Select all that are loaded').check();
  const questions: string[] = [];
  page.on('dialog', (dialog) => (questions.push(dialog.message()) > 1 ? dialog.accept() : dialog.dismiss()));
  await press('#');
  await expect.poll(() => questions).toEqual(['Delete 2 messages for good?']);
  await button('Delete selected').click();
  await page.getByText('No mail here').waitFor();
  expect([await countIn(direct, 'Trash'), await countIn(direct)]).toEqual([0, 3]);
});

it('searches all folders, names those that fail, and acts on a result where it is', async () => {
  const { page, direct, row, button, press } = await setUp([message('Ripe lemons'), message('Limes')]);
  await direct.command('a CREATE Orders');
  await deliver(direct, [message('Lemons, when ripe')], 'Orders');
  await page.route(/\/messages\?/, async (route) => {
    const failed = [{ mailbox: 'Shared', code: 'upstream_refused', detail: 'Refused.' }];
    await route.fulfill({ json: { ...(await (await route.fetch()).json()), failed } });
  });
  await row('Limes').waitFor();
  await press('/', 'a', 'Escape');
  expect(await focusOf(page)).toBe('list');
  await page.getByRole('searchbox').fill('ripe lemons');
  await press('Enter');
  await button('All folders').click();
  await page.getByRole('alert').getByText('lacks the mail in Shared').waitFor();
  expect((await page.locator('.row .tag').allTextContents()).sort()).toEqual(['Inbox', 'Orders']);
  await expectAccessible(page);
  await row('Orders').click();
  await page.getByRole('heading', { name: 'Lemons, when ripe' }).waitFor();
  await button('Delete').click();
  await row('Orders').waitFor({ state: 'detached' });
  expect([await countIn(direct, 'Orders'), await countIn(direct)]).toEqual([0, 2]);
  await page.unrouteAll({ behavior: 'wait' });
});

it('takes quick presses and double clicks on an open message, also without the folders', async () => {
  const { page, direct, row, button, press, flagsOf, requested } = await setUp(numbered(3), {
    permissions: ['clipboard-write'],
  });
  await row('Number 3').click();
  await page.locator('article:focus').waitFor();
  await press('j');
  await page.getByRole('heading', { name: 'Number 2' }).waitFor();
  await expect.poll(() => flagsOf(2)).toEqual(['\\Seen']);

  const release = await hold(page, /\/flags/);
  await press('s', 's', 'u');
  release();
  await page.getByText('No message is open').waitFor();
  expect(await flagsOf(2)).toEqual([]);

  const questions: string[] = [];
  page.on('dialog', (dialog) => questions.push(dialog.message()) && dialog.dismiss());
  await page.route(/\/mail\/(\?|$)/, (route) => route.abort());
  await page.reload();
  await row('Number 1').click();
  await button('Delete').click();
  await button('Dismiss').click();
  expect([questions, await focusOf(page)]).toEqual([[], 'list']);

  await page.unrouteAll();
  const releaseMove = await hold(page, /\/move/);
  await button('Delete').dblclick();
  releaseMove();
  await button('Undo').waitFor();
  await press('y');
  await page.getByText('Copied as curl.').waitFor();
  expect(requested.filter((url) => url.includes('/move'))).toHaveLength(1);
  await button('Undo').click();
  await page.getByText('Moved to Inbox.').waitFor();
  expect(await countIn(direct)).toBe(3);
});

it('warns while the mail server cannot be reached', async () => {
  const way = await startFrailLink(`imaps://127.0.0.1:${site.imapsPort}`);
  const { page, direct, row } = await setUp(numbered(1), { settings: { imap: way.url } });
  await row('Number 1').waitFor();
  await deliver(direct, [message('Live')]);
  await row('Live').waitFor();
  way.refuse(/^/);
  const warning = page.getByText('The mail server is not answering');
  await warning.waitFor();
  await deliver(direct, [message('Missed')]);
  way.refuse();
  await row('Missed').waitFor();
  await expect.poll(() => warning.count()).toBe(0);
});

it('shows the message that was clicked, when a rebuilt folder has given it the UID of the open one', async () => {
  const { page, direct, row } = await setUp();
  await deliver(direct, [message('Before')], 'Trash');
  await page.getByRole('link', { name: 'Trash' }).click();
  await row('Before').click();
  await page.getByRole('heading', { name: 'Before' }).waitFor();
  for (const command of ['DELETE Trash', 'CREATE Trash']) await direct.command(`a ${command}`);
  await deliver(direct, [message('After')], 'Trash');
  expect(await row('After').getAttribute('aria-current')).toBe('false');
  await row('After').click();
  await page.getByRole('heading', { name: 'After' }).waitFor();
  expect(page.url()).toContain('&uid=1&');
});
