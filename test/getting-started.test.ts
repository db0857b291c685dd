import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { sharedBrowser } from './support/browser.js';
import { runPage } from './support/cookbook.js';
import { startNode } from './support/nodes.js';
import { runProgram } from './support/processes.js';

const ROOT = join(import.meta.dirname, '..');
const PAGE = readFileSync(join(ROOT, 'docs/getting-started.md'), 'utf8');
const DEMO = { demo: true, imap: '', ca: '' };
const openPage = sharedBrowser();

const blockOf = (language: string) => PAGE.split(`\`\`\`${language}\n`)[1].split('```')[0];
const against = (url: string, example: string) => example.replace('http://127.0.0.1:8143', url);

it('prints what the script and the phone app of docs/getting-started.md say', async () => {
  const { url } = await startNode(DEMO);
  const { printed, promised } = await runPage('getting-started.md', (script) => against(url, script));
  expect(printed).toEqual(promised);
  const input = against(url, blockOf('js'));
  const { stdout, stderr } = await runProgram(process.execPath, ['--input-type=module'], { input, cwd: ROOT });
  expect(stdout + stderr).toBe(blockOf('text'));
});

it('shows a message and new mail in the webmail of docs/getting-started.md', async () => {
  const site = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void site.close());
  await once(site, 'listening');
  const origin = `http://127.0.0.1:${(site.address() as AddressInfo).port}`;
  const gateway = await startNode({ ...DEMO, origins: origin });
  site.on('request', (_, response) =>
    response.setHeader('content-type', 'text/html').end(against(gateway.url, blockOf('html'))),
  );

  const { page } = await openPage([origin, gateway.url]);
  await page.goto(origin);
  await page.getByText('Three ways to keep lemonade cold').click();
  expect(await page.frameLocator('iframe').locator('h1').textContent()).toContain('Keep it cold');
  await gateway.as('demo', 'demo')('PUT', '/mail/INBOX/', { body: 'Subject: Just in\r\n\r\nLemons.\r\n' });
  await expect.poll(() => page.locator('nav a').first().textContent()).toBe('Just in');
});
