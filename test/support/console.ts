import axe from 'axe-core';
import type { BrowserContextOptions, Page } from 'playwright-core';
import { expect } from 'vitest';
import { sharedBrowser } from './browser.js';
import { startFrailLink } from './frail-link.js';
import { startGateway } from './gateway.js';
import { directClient } from './imap-client.js';
import { deliver, newUser } from './mail.js';
import { sharedSubmission } from './submission.js';

type Options = BrowserContextOptions & { isLoggedIn?: boolean; settings?: Parameters<typeof startGateway>[0] };

/** One mail site and one Chromium for a file. `setUp` opens the console for a new user who has `messages`. */
export function sharedConsole() {
  const site = sharedSubmission();
  const openPage = sharedBrowser();

  async function setUp(messages: string[] = [], { isLoggedIn = true, settings, ...options }: Options = {}) {
    const [gateway, user] = [await startGateway({ ...site.options, ...settings }), `${newUser()}@example.com`];
    const [direct, link] = [await directClient(user, site), await startFrailLink(gateway.url)];
    if (messages.length > 0) await deliver(direct, messages);
    await direct.command('a CREATE Trash');
    const cookie = isLoggedIn ? await gateway.logIn(user) : undefined;
    const { page, requested } = await openPage(link.url, cookie, options);
    const faults: string[] = [];
    page.on('pageerror', ({ message }) => faults.push(message));
    page.on('console', (entry) => /Content Security|Trusted/.test(entry.text()) && faults.push(entry.text()));
    await page.goto(link.url);
    const button = (name: string) => page.getByRole('button', { name, exact: true });
    const row = (text: string) => page.getByRole('option').filter({ hasText: text });
    const press = async (...keys: string[]) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    const flagsOf = async (uid: number) =>
      (await gateway.as(user)('GET', `/mail/INBOX/${uid}/flags`)).json.flags?.sort();
    return { gateway, link, user, direct, cookie, page, requested, faults, button, row, press, flagsOf };
  }

  return { site, openPage, setUp };
}

/** Fails on a serious or critical violation. A message's own frame is left out, since no script runs there. */
export async function expectAccessible(page: Page): Promise<void> {
  await page.evaluate(`if (!window.axe) { ${axe.source} }`);
  const { violations } = await page.evaluate<axe.AxeResults>(
    "axe.run({ iframes: false, preload: false, resultTypes: ['violations'] })",
  );
  const found = violations
    .filter(({ impact }) => impact === 'serious' || impact === 'critical')
    .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`));
  expect(found).toEqual([]);
}

/** The next such request runs, and its answer waits for `release`. */
export async function holdAnswer(page: Page, url: RegExp, method?: string) {
  const held = { isTaken: false, hasRun: false, release() {} };
  const released = new Promise<void>((done) => Object.assign(held, { release: done }));
  await page.route(url, async (route) => {
    if (held.isTaken || (method && route.request().method() !== method)) return route.fallback();
    held.isTaken = true;
    const response = await route.fetch();
    held.hasRun = true;
    await released;
    await route.fulfill({ response }).catch(() => {});
  });
  return { release: held.release, ran: () => expect.poll(() => held.hasRun, { timeout: 15_000 }).toBe(true) };
}
