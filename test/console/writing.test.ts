import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { expect, it, onTestFinished } from 'vitest';
import { expectAccessible, holdAnswer, sharedConsole } from '../support/console.js';
import { startGateway } from '../support/gateway.js';
import { newUser } from '../support/mail.js';
import { encoded, file, html, mail, multipart, plain } from '../support/mime.js';

const { site, setUp } = sharedConsole();
const DRAFTS = /\/drafts(?:\/\d+\?uidvalidity=\d+)?$/;

async function setUpWriter(...given: Parameters<typeof setUp>) {
  const made = await setUp(...given);
  const { page, user, button } = made;
  await page.clock.install();
  const questions = { asked: [] as string[], refused: undefined as RegExp | undefined };
  page.on('dialog', (dialog) => {
    questions.asked.push(dialog.message());
    void (questions.refused?.test(dialog.message()) ? dialog.dismiss() : dialog.accept());
  });
  const api = (method: string, path: string, body?: unknown) => made.gateway.as(user)(method, path, { body } as any);
  const field = (name: string) => page.getByRole('dialog').getByLabel(name, { exact: true });
  return Object.assign(made, {
    questions,
    api,
    field,
    uids: async () => ((await api('GET', '/mail/Drafts/')).json.messages ?? []).map(({ uid }: any) => uid),
    sent: () => site.sink.from(user).map(({ bytes }) => `${bytes}`.replaceAll('=\r\n', '')),
    async autosave(status = 'Draft saved') {
      await page.clock.fastForward(10_000);
      await page.getByText(status).waitFor();
    },
    async edit(subject: string) {
      await page.getByRole('link', { name: 'Drafts' }).click();
      await made.row(subject).click();
      await button('Edit draft').click();
      await field('Text').waitFor();
    },
    async logIn(name: string) {
      await page.getByLabel('User').fill(name);
      await page.getByLabel('Password').fill('secret');
      await button('Log in').click();
    },
  });
}

/** The next such request runs, as if without its key, and its answer is lost. */
const loseAnswer = (page: Page, url: RegExp) =>
  page.route(
    url,
    async (route) => {
      await route.fetch({ headers: { ...route.request().headers(), 'idempotency-key': `${Math.random()}` } });
      await route.abort();
    },
    { times: 1 },
  );

const attach = (page: Page, name: string) =>
  page.locator('[type=file]').setInputFiles({ name, mimeType: 'text/plain', buffer: Buffer.from(name) });
const isFocusInDialog = (page: Page) => page.evaluate('Boolean(document.activeElement.closest("dialog"))');

it('keeps one draft through lost answers, another device, and a save in flight at Discard and at Send', async () => {
  const { page, button, field, api, uids, sent, autosave, questions, faults } = await setUpWriter();
  await button('Compose').click();
  await loseAnswer(page, DRAFTS);
  await field('To').fill('bo@');
  await autosave('Not saved');
  await autosave();
  await loseAnswer(page, DRAFTS);
  await field('Text').fill('Mine.');
  await autosave('Not saved');
  await autosave();
  expect([await uids(), (await api('GET', '/drafts/2')).json]).toMatchObject([[2], { to: 'bo@', text: 'Mine.' }]);

  await api('PUT', '/drafts/2', { text: 'Theirs.' });
  // Whether Send or a save before it finds the conflict, nothing may go without the writer's consent.
  questions.refused = /Send it anyway/;
  await field('To').fill('bo@example.com');
  await button('Send').click();
  await page.getByRole('alert').getByText('changed, sent or deleted elsewhere').waitFor();
  await page.getByText('Draft saved').waitFor();
  expect([(await uids()).sort(), sent(), await isFocusInDialog(page)]).toEqual([[3, 4], [], true]);

  for (const last of ['Discard', 'Send']) {
    const save = await holdAnswer(page, DRAFTS);
    await field('To').fill('you@example.com');
    await page.clock.fastForward(10_000);
    await save.ran();
    await field('Text').fill('The last words.');
    await button(last).click();
    save.release();
    await page.getByRole('dialog').waitFor({ state: 'detached' });
    expect(await uids()).toEqual([3]);
    await button('Compose').click();
  }
  expect([sent(), faults]).toEqual([[expect.stringContaining('The last words.')], []]);
  expect(sent()[0]).not.toMatch(/X-Draft/i);
});

it('warns before it repeats a send that is in doubt, after a restart and after a reload', async () => {
  const made = await setUpWriter();
  const { page, user, button, field, uids, sent, autosave, questions, edit, logIn } = made;
  await button('Compose').click();
  await field('To').fill('you@example.com');
  await field('Subject').fill('Once');
  await loseAnswer(page, /\/outbox$/);
  await button('Send').click();
  await page.getByRole('alert').getByText('may have been sent').waitFor();
  await made.gateway.close();
  made.gateway = await startGateway({ ...site.options, port: Number(new URL(made.gateway.url).port) });
  await page.clock.fastForward(60_000);
  await logIn(user);
  await button('Send').click();
  await page.getByRole('alert').getByText('may have been sent already').waitFor();
  expect([sent().length, await uids(), questions.asked.length]).toEqual([1, [], 1]);

  await field('Text').fill('One more thing.');
  await autosave();
  await page.reload();
  await edit('Once');
  await page.getByRole('alert').getByText('may have been sent already').waitFor();
  questions.refused = /Send it anyway/;
  await button('Send').click();
  await button('Close').click();
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  expect([sent().length, questions.asked.length]).toEqual([1, 2]);

  // What a crash in the middle of a send leaves.
  const { uid } = (await made.api('POST', '/drafts', { to: 'you@example.com', subject: 'Crashed' })).json;
  await made.api('PATCH', `/mail/Drafts/${uid}/flags`, { add: ['$Submitted'] });
  await edit('Crashed');
  await page.getByRole('alert').getByText('may have been sent already').waitFor();
  questions.refused = undefined;
  await button('Send').click();
  await page.getByText('Sent.', { exact: true }).waitFor();
  expect([sent().length, (await uids()).length]).toEqual([2, 1]);
});

it('forwards inline with the files that are left, and keeps the HTML of a draft that it reopens', async () => {
  const rich = multipart(
    'related',
    html('<p><b>Ripe</b> lemons<img src="cid:dot"></p>'),
    encoded('image/gif', Buffer.from('GIF89a'), 'Content-ID: <dot>'),
  );
  const parts = [rich, file('text/csv', 'stock.csv', 'lemons,12'), file('text/csv', 'secret.csv', 'no')];
  const made = await setUpWriter([mail({}, multipart('mixed', ...parts)), mail({ Subject: 'Plain' }, plain('Sour?'))]);
  const { page, button, row, field, api, sent, edit, flagsOf, questions, faults } = made;
  await row('Lemons').click();
  await button('Forward').first().click();
  await button('Remove secret.csv').click();
  expect([await field('Below your words').innerText(), await isFocusInDialog(page)]).toEqual([
    expect.stringMatching(/Forwarded message.*Ripe/s),
    true,
  ]);
  expect(await page.locator('.curl-bar > code').textContent()).not.toContain('/drafts');
  await field('Text').fill('See <this> & $& that.');
  await expectAccessible(page);
  await button('Close').click();
  await page.getByText('Saved in Drafts.').waitFor();
  await edit('Fwd: Lemons');
  expect(await field('Text').inputValue()).toBe('See <this> & $& that.');
  await field('To').fill('you@example.com');

  const folder = mkdtempSync(join(tmpdir(), 'picked-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'notes.txt'), 'as picked');
  const upload = await holdAnswer(page, /\/uploads$/);
  await attach(page, 'regret.txt');
  await upload.ran();
  await page.locator('[type=file]').setInputFiles(join(folder, 'notes.txt'));
  await field('Uploading notes.txt').waitFor({ state: 'detached' });
  writeFileSync(join(folder, 'notes.txt'), 'saved again since');
  const send = await holdAnswer(page, /\/outbox$/);
  await button('Send').click();
  await field('Uploading regret.txt').waitFor();
  await button('Remove regret.txt').click();
  await send.ran();
  expect(await button('Remove stock.csv').isDisabled()).toBe(true);
  for (const { release } of [upload, send]) release();
  await page.getByText('Sent.', { exact: true }).waitFor();
  const copy = (await made.gateway.as(made.user)('GET', '/mail/Sent/1/json')).json;
  expect([copy.attachments.map(({ filename, type }: any) => filename ?? type), await flagsOf(1)]).toEqual([
    ['image/gif', 'stock.csv', 'notes.txt'],
    ['$Forwarded', '\\Seen'],
  ]);
  expect(copy.text).toMatch(/^See <this> & \$& that\.\s+-+ Forwarded/);
  expect([copy.html.match(/See|<b>Ripe|<img/g), sent()[0].includes(btoa('as picked'))]).toEqual([
    ['See', '<b>Ripe', '<img'],
    true,
  ]);

  await api('POST', '/drafts', { to: 'you@example.com', subject: 'Foreign', html: '<body><i>Slanted</i></body>' });
  await edit('Foreign');
  questions.refused = /formatting will be lost/;
  await button('Edit without formatting').click();
  await field('Text').fill('Above.');
  await button('Send').click();
  await expect.poll(() => sent().length).toBe(2);
  expect(sent()[1].replaceAll('=3D', '=')).toContain(
    '<body><div class="lemonade-words" style="white-space:pre-wrap">Above.<br><br></div><i>Slanted</i></body>',
  );

  // A reply outlives its original.
  await page.getByRole('link', { name: 'Inbox' }).click();
  await row('Plain').click();
  await button('Reply').first().click();
  await field('Below your words').getByText('> Sour?').waitFor();
  await api('DELETE', '/mail/INBOX/2');
  await field('Text').fill('Very.');
  await button('Send').click();
  await expect.poll(() => sent().length).toBe(3);
  expect([sent()[2], faults]).toEqual([expect.stringMatching(/Very\.\r\n\r\nOn .*\r\n> Sour\?/), []]);
});

it('outlasts a lost upload, a Discard that fails, and an account that is full', async () => {
  const { page, user, gateway, button, field, api, uids, sent, autosave, questions } = await setUpWriter();
  await button('Compose').click();
  await page.route(DRAFTS, (route) => route.abort());
  const uploaded = page.waitForResponse((response) => response.request().method() === 'PATCH');
  await attach(page, 'again.txt');
  const { pathname } = new URL((await uploaded).url());
  await field('Uploading again.txt').waitFor({ state: 'detached' });
  expect((await gateway.as(user)('DELETE', pathname, { headers: { 'tus-resumable': '1.0.0' } })).status).toBe(204);
  await page.unroute(DRAFTS);
  await field('To').fill('you@example.com');
  await button('Send').click();
  await page.getByText('Sent.', { exact: true }).waitFor();
  expect([sent(), await uids()]).toEqual([[expect.stringContaining(btoa('again.txt'))], []]);

  await button('Compose').click();
  await field('To').fill('you@example.com');
  await autosave();
  await page.route(DRAFTS, (route) => route.abort(), { times: 1 });
  questions.refused = /Close anyway/;
  await button('Discard').click();
  await page.getByRole('alert').getByText('may still be in Drafts').waitFor();
  await autosave();
  expect((await api('GET', `/drafts/${await uids()}`)).json.to).toBe('you@example.com');

  const full = { status: 507, contentType: 'application/problem+json', body: '{"code":"over_quota"}' };
  await page.route(DRAFTS, (route) => (route.request().method() === 'PUT' ? route.fulfill(full) : route.continue()));
  await field('Text').fill('Still sent.');
  await autosave('Your account is full');
  await button('Send').click();
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  expect([sent().slice(1), await uids()]).toEqual([[expect.stringContaining('Still sent.')], []]);
});

it('frees the page when Back hides the form, hides a late result from the next user, and learns From', async () => {
  const { page, gateway, link, button, field, logIn } = await setUpWriter();
  await page.getByRole('link', { name: 'Tunnel' }).click();
  await page.getByRole('link', { name: 'Mail', exact: true }).click();
  await button('Compose').click();
  await field('To').fill('you@example.com, nobody@example.com');
  await page.goBack();
  await page.getByRole('link', { name: 'Mail', exact: true }).click();
  const send = await holdAnswer(page, /\/outbox$/);
  await button('Send').click();
  await send.ran();
  await page.goBack();
  await button('Log out').click();

  const next = newUser();
  await gateway.as(next)('POST', '/outbox', { body: { from: 'Ann <ann@example.com>', to: 'you@example.com' } });
  await logIn(next);
  await page.getByRole('link', { name: 'Mail', exact: true }).click();
  const answered = page.waitForResponse(`${link.url}/outbox`);
  send.release();
  await answered;
  await button('Compose').click();
  await expect.poll(() => field('From').inputValue()).toBe('Ann <ann@example.com>');
  expect(await page.content()).not.toMatch(/nobody@|Sent\./);
  await page.keyboard.press('Escape');
  await expect.poll(() => page.evaluate('document.activeElement.ariaLabel')).toBe('Compose');
});
