import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { expectAccessible, sharedConsole } from '../support/console.js';
import { countIn, deliver } from '../support/mail.js';
import { encoded, html, mail, multipart, part, plain } from '../support/mime.js';

const { setUp } = sharedConsole();
const PHONE = { viewport: { width: 390, height: 760 } };

const open = (page: Page, route: Record<string, string>) =>
  page.evaluate((hash) => location.assign(`#${hash}`), `${new URLSearchParams(route)}`);
const isFocusInPane = (page: Page) => page.evaluate('document.activeElement.closest(".message-pane") !== null');

const turn = (number: number, text: string) =>
  mail(
    {
      'Message-ID': `<${number}@example.com>`,
      Date: `Mon, 1 Jun 2026 1${number}:00:00 +0000`,
      ...(number > 1 && { References: '<1@example.com>' }),
    },
    plain(text),
  );

it('shows a conversation with Sent, marks only what is on the screen as read, and follows new replies', async () => {
  const { page, gateway, user, direct, button, flagsOf, faults } = await setUp([
    turn(1, 'The question'),
    turn(3, `A long answer${'\nand more'.repeat(200)}`),
    turn(4, 'The last word: https://example.com/plan.'),
  ]);
  const api = gateway.as(user);
  await direct.command('a CREATE Sent');
  await api('PUT', '/mail/Sent/?flags=seen', { body: turn(2, 'My own reply') });
  await direct.command('b SELECT INBOX');
  await direct.command('c STORE 1 FLAGS (\\Seen)');
  await open(page, { thread: (await api('GET', '/threads')).json.threads[0].id });

  const link = page.locator('article').getByRole('link', { name: 'example.com/plan' });
  expect(await link.getAttribute('href')).toBe('https://example.com/plan');
  await expect.poll(() => flagsOf(2)).toEqual(['\\Seen']);
  const collapsed = page.locator('article').getByRole('button', { expanded: false });
  expect(await collapsed.allInnerTexts()).toEqual([
    expect.stringContaining('The question'),
    expect.stringMatching(/Sent.*My own reply/s),
  ]);
  await expectAccessible(page);
  expect(await flagsOf(3)).toEqual([]);

  await collapsed.last().press('Enter');
  await page.locator('pre').getByText('My own reply').waitFor();
  expect(await isFocusInPane(page)).toBe(true);
  await link.scrollIntoViewIfNeeded();
  await expect.poll(() => flagsOf(3)).toEqual(['\\Seen']);
  await deliver(direct, [turn(5, 'One more thing')]);
  await page.locator('pre').getByText('One more thing').waitFor();

  await page.locator('.message-pane').locator(button('Delete')).click();
  await page.getByText('No message is open').waitFor();
  const counts = [await countIn(direct, 'Trash'), await countIn(direct, 'Sent')];
  expect([counts, faults]).toEqual([[4, 1], []]);

  await direct.command('d CREATE Drafts');
  const { uid } = (await api('POST', '/drafts', { body: { text: 'Half a thought' } })).json;
  await open(page, { mailbox: 'Drafts', uid: `${uid}` });
  await button('Edit draft').click();
  expect(await page.getByRole('dialog').locator('textarea').inputValue()).toContain('Half a thought');
});

it('keeps HTML readable and whole on a phone', async () => {
  const column = '<td><table width="290"><tr><td>Some words in a column</table>';
  const { page, button, requested, faults } = await setUp(
    [
      `${'<blockquote type="cite">Earlier'.repeat(12)}<p>Deepest</p>`,
      `<style>@media (max-width: 480px) { h1 { color: #008000 } }</style><h1>News</h1><img src="https://far.example/a.png">
       <table width="600" style="min-width:600px"><tr>${column}${column}</table>`,
      `<p>${'Many words that wrap. '.repeat(200)}</p><p>The end</p>`,
      '<div style="min-height:100vh">As tall as its frame</div><p>Below</p>',
    ].map((markup) => mail({}, html(markup))),
    PHONE,
  );
  const frame = page.frameLocator('iframe');
  const boxOf = (text: string) => frame.getByText(text).last().boundingBox();
  const overflow = () =>
    frame
      .locator('html')
      .evaluate((root) => [root.scrollWidth - root.clientWidth, root.scrollHeight - root.clientHeight]);

  await open(page, { uid: '1' });
  await expect.poll(async () => (await boxOf('Deepest'))?.width).toBeGreaterThan(220);

  await open(page, { uid: '2' });
  expect(await frame.getByText('News').evaluate((title) => getComputedStyle(title).color)).toBe('rgb(0, 128, 0)');
  await expect.poll(overflow).toEqual([0, 0]);
  expect((await boxOf('Some words'))?.height).toBeGreaterThan(20);
  expect(requested.join()).not.toContain('far.example');
  await button('Show them').press('Enter');
  await expect.poll(() => requested.join()).toContain('far.example');
  expect(await isFocusInPane(page)).toBe(true);
  await button('Show plain text').press('Enter');
  await page.locator('pre').getByText('Some words').waitFor();
  expect([await page.locator('iframe').isVisible(), await isFocusInPane(page)]).toEqual([false, true]);

  await open(page, { uid: '3' });
  await frame.getByText('The end').waitFor();
  await page.locator('iframe').evaluate(async (element) => {
    for (let step = 0; step < 210; step++) {
      element.style.width = `${330 - (step % 2)}px`;
      await new Promise(requestAnimationFrame);
    }
    element.style.width = '200px';
  });
  await expect.poll(overflow).toEqual([0, 0]);

  await open(page, { uid: '4' });
  await frame.getByText('Below').scrollIntoViewIfNeeded();
  expect([(await page.locator('iframe').boundingBox())?.height, faults]).toEqual([expect.closeTo(572, -1), []]);
});

it('shows invitations, bounces, attached messages, signatures, inline files and the mark of deletion', async () => {
  const event = (...lines: string[]) => ['BEGIN:VEVENT', `UID:${lines.join().length}`, ...lines, 'END:VEVENT'];
  const calendar = [
    ...['BEGIN:VCALENDAR', 'VERSION:2.0', 'METHOD:REQUEST'],
    ...event('SUMMARY:Tasting', 'DTSTART:20260601T020000Z', 'DTEND:20260601T030000Z', 'RRULE:FREQ=WEEKLY;COUNT=3'),
    ...event('SUMMARY:Fair', 'DTSTART;VALUE=DATE:20260701', 'DTEND;VALUE=DATE:20260702', 'STATUS:CANCELLED'),
    ...event('SUMMARY:Picking', 'DTSTART:20260801T090000'),
    'END:VCALENDAR',
  ].join('\r\n');
  const status = (address: string, action: string) => `Final-Recipient: rfc822; ${address}\r\nAction: ${action}\r\n`;
  const statuses = [
    'Reporting-MTA: dns; example.com\r\n',
    status('a@example.com', 'failed'),
    status('b@example.com', 'delayed'),
  ];
  const scan = multipart(
    'related',
    html('<p>Inner</p><img src="cid:s">'),
    encoded('image/tiff', 'II*', 'Content-ID: <s>'),
  );
  const { page, direct, button, flagsOf, faults } = await setUp(
    [
      multipart('mixed', plain('Come.'), encoded('text/calendar', calendar)),
      multipart(
        'report; report-type=delivery-status',
        plain('Sorry.'),
        part(['Content-Type: message/delivery-status'], statuses.join('\r\n')),
      ),
      multipart('mixed', plain('See below.'), part(['Content-Type: message/rfc822'], mail({ Subject: 'Scan' }, scan))),
      multipart(
        'signed; protocol="application/pgp-signature"',
        plain('Mine.'),
        encoded('application/pgp-signature', 'x'),
      ),
      encoded('application/pkcs7-mime; smime-type=enveloped-data', 'x'),
    ].map((content) => mail({}, content)),
    { timezoneId: 'America/New_York', colorScheme: 'dark' },
  );
  const article = page.locator('article');
  async function read(uid: number, text: string) {
    await open(page, { uid: `${uid}` });
    await article.getByText(text).waitFor();
    return article.innerText();
  }
  const invitation = await read(1, 'Tasting');
  expect(invitation).toMatch(/Invitation.*31 May 2026, 22:00\s?–\s?23:00 GMT-4.*Every week, 3 times/s);
  expect(invitation).toMatch(/Cancelled\s+Fair\s+When\s+Wed,? 1 Jul 2026, all day.*0?9:00 \(no time zone is given\)/s);
  await expectAccessible(page);
  expect(await read(2, 'Sorry.')).toMatch(/Not delivered to a@example.com\s+Delayed, .* b@example.com/);

  await read(3, 'See below.');
  await page.frameLocator('iframe').getByText('Inner').waitFor();
  const href = await article.getByRole('link', { name: 'tiff' }).getAttribute('href');
  expect(await page.evaluate(async (url) => (await fetch(`${url}`)).text(), href)).toBe('II*');
  await expectAccessible(page);

  expect(await read(4, 'Mine.')).toContain('The PGP signature has not been checked');
  await read(5, 'encrypted with S/MIME cannot be read here');
  await expect.poll(() => flagsOf(5)).toEqual(['\\Seen']);
  await direct.command('a SELECT INBOX');
  await direct.command('b STORE 5 +FLAGS (\\Deleted)');
  await button('Keep it').press('Enter');
  await article.getByText('marked as deleted').waitFor({ state: 'detached' });
  expect([await flagsOf(5), await isFocusInPane(page), faults]).toEqual([['\\Seen'], true, []]);
});
