import { expect, it } from 'vitest';
import { sharedBrowser } from '../support/browser.js';
import { sharedGateway } from '../support/gateway.js';
import { accountWith } from '../support/mail.js';
import { encoded, html, mail, multipart } from '../support/mime.js';
import { OPENAPI } from '../support/openapi.js';
import { AS_JSON } from '../support/servers.js';

const gateway = sharedGateway();
const openPage = sharedBrowser();

const SCRIPT = "fetch('/ran')";
const PIXEL = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64');

async function pageWith(content: string) {
  const cookie = await gateway.logIn((await accountWith([mail({}, content)])).user);
  const opened = await openPage(gateway.url, cookie);
  // A page of the gateway's origin with no policy of its own, as a host application may have.
  await opened.page.route('**/host', (route) => route.fulfill({ contentType: 'text/html', body: '<p>Host</p>' }));
  await opened.page.goto(`${gateway.url}/host`);
  return { ...opened, cookie };
}

it('shows /docs with nothing from elsewhere, and its requests work', async () => {
  const { page, requested } = await openPage(gateway.url);
  const errors: string[] = [];
  page.on('console', (entry) => entry.type() === 'error' && errors.push(entry.text()));
  await page.goto(`${gateway.url}/docs`);
  // Swagger UI renders every route before the first can be clicked.
  await page.getByText('Liveness').click({ timeout: 45_000 });
  await page.getByRole('button', { name: 'Try it out' }).click();
  await page.getByRole('button', { name: 'Execute' }).click();
  await expect.poll(() => requested).toContain('/healthz');
  expect(await page.locator('.opblock').count()).toBe(Object.values<object>(OPENAPI.paths).flatMap(Object.keys).length);
  expect([requested.filter((url) => !url.startsWith('/')), errors]).toEqual([[], []]);
}, 90_000);

it('runs the examples of the tunnel and of /events at /docs, in a session', async () => {
  const { user } = await accountWith([]);
  const { page } = await openPage(gateway.url, await gateway.logIn(user));
  // Swagger UI takes seconds to render every route.
  const paths = { '/lemonade': OPENAPI.paths['/lemonade'], '/events': OPENAPI.paths['/events'] };
  await page.route('**/openapi.json', (route) => route.fulfill({ json: { ...OPENAPI, paths } }));
  await page.goto(`${gateway.url}/docs`);
  async function execute(operation: string, path: string, body?: string) {
    const block = page.locator(`.opblock[id$="-${operation}"]`);
    if (body) await block.locator('textarea').fill(body);
    else {
      await block.locator('.opblock-summary-control').click();
      await block.locator('.try-out__btn').click();
    }
    const [response] = await Promise.all([page.waitForResponse(gateway.url + path), block.locator('.execute').click()]);
    return [response.status(), await response.text()];
  }
  expect(await execute('tunnel', '/lemonade')).toEqual([200, expect.stringContaining('b OK')]);
  expect(await execute('tunnel', '/lemonade', `c LOGIN ${user} secret\n`)).toEqual([
    200,
    expect.stringContaining('c OK'),
  ]);
  expect(await execute('getEvents', '/events')).toEqual([200, expect.stringContaining('"ready"')]);
}, 60_000);

it('saves, and never runs, a part that is a page', async () => {
  const pages = [
    html(`<script>${SCRIPT}</script>`),
    encoded('image/svg+xml', `<svg xmlns="http://www.w3.org/2000/svg"><script>${SCRIPT}</script></svg>`),
    encoded('application/xhtml+xml', `<script xmlns="http://www.w3.org/1999/xhtml">${SCRIPT}</script>`),
  ];
  const { page, requested } = await pageWith(multipart('mixed', ...pages));
  for (const path of ['1/body/1', '1/body/2', '1/body/3', '1']) {
    const download = page.waitForEvent('download');
    await page.evaluate(`location.href = '/mail/INBOX/${path}'`);
    expect((await download).url()).toContain(path);
  }
  expect(requested).not.toContain('/ran');
});

it('loads no part as a script or a service worker', async () => {
  const { page, requested } = await pageWith(encoded('text/javascript', SCRIPT));
  await expect(page.addScriptTag({ url: '/mail/INBOX/1/body/1' })).rejects.toThrow();
  await expect(page.evaluate("navigator.serviceWorker.register('/mail/INBOX/1/body/1')")).rejects.toThrow('MIME type');
  expect(requested).not.toContain('/ran');
});

it('shows sanitised HTML with its own images, and nothing in it runs or loads', async () => {
  const hostile = [
    `<script>${SCRIPT}</script><img src=x onerror="${SCRIPT}"><svg onload="${SCRIPT}"></svg><iframe src="/ran"></iframe>`,
    `<noscript><p title="</noscript><img src=x onerror=${SCRIPT}>"></p></noscript><math><style><img src="/ran"></style></math>`,
    '<style>@import "/ran";</style><link rel=stylesheet href="/ran"><meta http-equiv=refresh content="0;url=/ran">',
    '<p style="background:url(/ran)">a</p><video poster="/ran"></video><input type=image src="/ran"><object data="/ran"></object>',
    `<table background="/ran"><tr><td>b</td></tr></table><img src="${gateway.url}/ran"><img src="cid:dot">`,
  ];
  const { page, requested, cookie } = await pageWith(
    multipart('related', html(hostile.join('')), encoded('image/gif', PIXEL, 'Content-ID: <dot>')),
  );
  await page.setContent((await gateway.request('GET', '/mail/INBOX/1', { ...AS_JSON, cookie })).json.html);
  expect(await page.evaluate('[...document.images].at(-1).naturalWidth')).toBe(1);
  expect(requested.filter((url) => url !== '/favicon.ico')).toEqual(['/host', '/mail/INBOX/1/body/2']);
});
