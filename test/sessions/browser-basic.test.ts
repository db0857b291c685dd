import { expect, it } from 'vitest';
import { sharedBrowser } from '../support/browser.js';
import { sharedGateway } from '../support/gateway.js';
import { basic, TUNNEL_TYPE } from '../support/http.js';
import { accountWith, message } from '../support/mail.js';
import { encoded, mail, multipart, plain } from '../support/mime.js';

const gateway = sharedGateway();
const openPage = sharedBrowser();
const PIXEL = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64');

/** Ann has answered the browser's password box at `path`. Only her first message has an image. */
async function setUp(path: string) {
  const withImage = mail({ Subject: 'For Ann' }, multipart('mixed', plain('Private'), encoded('image/gif', PIXEL)));
  const [ann, bob] = [await accountWith([withImage]), await accountWith([message('For Bob')])];
  const { page } = await openPage(gateway.url, undefined, {
    httpCredentials: { username: ann.user, password: 'secret' },
  });
  expect((await page.goto(gateway.url + path))?.status()).toBe(200);
  await page.goto(gateway.url);
  const button = (name: string) => page.getByRole('button', { name, exact: true });
  async function logIn(user: string) {
    await page.getByLabel('User').fill(user);
    await page.getByLabel('Password').fill('secret');
    await button('Log in').click();
  }
  async function logOut() {
    await button('Log out').click();
    await button('Log in').waitFor();
  }
  /** Whether a script, an image and a download each reach Ann's mail. */
  async function reachesAnn() {
    // A document keeps the images that it has loaded, whatever their headers say.
    const tab = await page.context().newPage();
    await tab.goto(`${gateway.url}/healthz`);
    const inPage = await tab.evaluate(`Promise.all([
      fetch('/mail/INBOX/1').then((answer) => answer.text()).then((text) => text.includes('For Ann')),
      Object.assign(new Image(), { src: '/mail/INBOX/1/body/2' }).decode().then(() => true, () => false),
    ])`);
    const shown = await tab.goto(`${gateway.url}/mail/INBOX/1/body/1`).then((answer) => answer?.text());
    await tab.close();
    return [...(inPage as boolean[]), shown?.includes('Private')];
  }
  return { ann, bob, page, logIn, logOut, reachesAnn };
}

it("never serves a browser's saved Basic credentials to the next user, or after a logout", async () => {
  const { ann, bob, page, logIn, logOut, reachesAnn } = await setUp('/mail/');
  expect(await reachesAnn()).toEqual([true, true, true]);
  await logIn(ann.user);
  await page.getByRole('option').filter({ hasText: 'For Ann' }).waitFor();
  await logOut();
  expect(await reachesAnn()).toEqual([false, false, false]);
  await logIn(bob.user);
  await page.getByRole('option').filter({ hasText: 'For Bob' }).waitFor();
  expect(await reachesAnn()).toEqual([false, false, false]);
});

it('logs out a console that only Basic had logged in', async () => {
  const { page, logOut, reachesAnn } = await setUp('/session');
  await page.getByRole('option').filter({ hasText: 'For Ann' }).waitFor();
  await logOut();
  expect(await reachesAnn()).toEqual([false, false, false]);
});

it('prefers the session in a browser, a stream token everywhere, and Basic in other clients', async () => {
  const [ann, bob] = [await accountWith(), await accountWith()];
  await bob.direct.command('a CREATE OnlyBobs');
  const [cookie, authorization] = [await gateway.logIn(bob.user), basic(ann.user, 'secret')];
  const userWith = async (more: object) =>
    (await gateway.request('GET', '/session', { cookie, headers: { authorization, ...more } })).json.user;
  expect([await userWith({ 'sec-fetch-dest': 'image' }), await userWith({})]).toEqual([bob.user, ann.user]);

  const { streamToken } = (await gateway.request('POST', '/session/stream-token', { cookie })).json;
  const headers = { authorization, accept: 'application/json' };
  expect(
    (await gateway.request('GET', `/events?mailbox=OnlyBobs&streamToken=${streamToken}`, { headers })).status,
  ).toBe(200);
});

it('checks Lemonade-User however the request is authenticated', async () => {
  const user = 'zoë@example.com';
  const cookie = await gateway.logIn(user);
  const ways = [
    { authorization: basic(user, 'secret') },
    { authorization: `Bearer ${cookie}` },
    { cookie: `JSESSIONID=${cookie}` },
  ];
  async function statusesFor(name: string) {
    const statuses = [];
    const send = async (method: string, path: string, headers: object, body?: string) =>
      (
        await gateway.request(method, path, {
          body,
          headers: { ...headers, 'lemonade-user': encodeURIComponent(name) },
        })
      ).status;
    for (const way of ways) statuses.push(await send('GET', '/mail/', way), await send('GET', '/dav/', way));
    statuses.push(await send('POST', '/lemonade', { ...ways[2], ...TUNNEL_TYPE }, 'a NOOP\r\n'));
    return [
      ...statuses,
      await send('POST', '/session/stream-token', ways[2]),
      await send('DELETE', '/session', ways[2]),
    ];
  }
  expect(await statusesFor('bob@example.com')).toEqual(Array(9).fill(401));
  expect(await statusesFor(user)).toEqual([...Array(7).fill(200), 201, 204]);
});
