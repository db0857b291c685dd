import { expect, it } from 'vitest';
import { sharedBrowser } from '../support/browser.js';
import { clientOf } from '../support/gateway.js';
import { addTypicalPlugins, startHost } from '../support/host.js';
import { accountWith } from '../support/mail.js';
import { html, mail } from '../support/mime.js';

const openPage = sharedBrowser();

it("shows the console, a message's own page and /docs under helmet's headers", async () => {
  const { root, url } = await startHost({ before: addTypicalPlugins });
  const { user } = await accountWith([mail({}, html('<p>Ripe lemons</p>'))]);
  const { page } = await openPage(root, await clientOf(url).logIn(user));
  const faults: string[] = [];
  page.on('pageerror', ({ message }) => faults.push(message));
  page.on('console', (entry) => /Content Security|Trusted/.test(entry.text()) && faults.push(entry.text()));

  await page.goto(`${url}/#uid=1`);
  expect(await page.frameLocator('iframe').locator('p').textContent()).toBe('Ripe lemons');
  const answer = await page.goto(`${url}/mail/INBOX/1/html`);
  expect([await page.locator('p').textContent(), answer?.headers()['cross-origin-opener-policy']]).toEqual([
    'Ripe lemons',
    undefined,
  ]);
  await page.goto(`${url}/docs/`);
  await page.getByText('Who is logged in').waitFor();
  expect(faults).toEqual([]);
});
