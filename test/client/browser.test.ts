import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { sharedBrowser } from '../support/browser.js';
import { startSite } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { accountWith, deliver, largeMessage, message } from '../support/mail.js';
import { OBSTACLES, startNginx } from '../support/nginx.js';

const openPage = sharedBrowser();

/** A page of another origin, with `mail` as its client. `run` takes the body of an async function. */
async function setUp({ obstacle, isAllowed = true }: { obstacle?: keyof typeof OBSTACLES; isAllowed?: boolean } = {}) {
  const [site, { user, direct }] = [await startSite(), await accountWith()];
  const gateway = await startGateway({ origins: isAllowed ? site : 'https://other.example', trustProxy: '127.0.0.1' });
  const { url } = obstacle ? await startNginx(gateway.url, OBSTACLES[obstacle]) : gateway;
  const { page } = await openPage([site, url], undefined, { ignoreHTTPSErrors: true });
  await page.goto(site);
  const run = (code: string) => page.evaluate<any>(`(async () => { ${code} })()`);
  await run(`window.mail = lemonade.createClient('${url}'); window.login = { user: '${user}', password: 'secret' };`);
  return { run, direct, url };
}

it('works from an allowed origin without any cookie: REST, progress, events and tunnels', async () => {
  const { run, direct, url } = await setUp();
  const result = await run(`
    const anonymous = await mail.tunnel({ transport: 'post' });
    await anonymous.command('LOGIN ? ?', [login.user, login.password]);
    await mail.logIn(login);
    const body = new Blob([${JSON.stringify(largeMessage(1))}]);
    const ends = {};
    const note = (name) => (loaded, total) => { ends[name] = loaded === body.size && total === body.size; };
    await mail.appendMessage({ mailbox: 'INBOX', body }, { onUploadProgress: note('up') });
    await mail.download('/mail/INBOX/1', { onDownloadProgress: note('down') });
    const whole = lemonade.createClient({ url: '${url}', token: mail.token, streams: false, fetch: () => Promise.reject() });
    const { length } = await whole.download('/mail/INBOX/1', { onDownloadProgress: note('byXhr') });
    const tunnels = [anonymous, await mail.tunnel(), await mail.tunnel({ transport: 'post' })];
    const selections = await Promise.all(tunnels.map((each) => each.command('SELECT INBOX')));
    window.events = mail.events();
    await events.next();
    return {
      ends,
      isWhole: length === body.size,
      transports: tunnels.map(({ transport }) => transport),
      counts: selections.map(({ responses }) => responses.some(({ text }) => text === '* 1 EXISTS')),
      chunked: await mail.tunnel({ transport: 'chunked' }).catch(({ code }) => code),
    };`);
  expect(result).toEqual({
    ends: { up: true, down: true, byXhr: true },
    isWhole: true,
    transports: ['post', 'websocket', 'post'],
    counts: [true, true, true],
    chunked: 'not_supported',
  });
  await deliver(direct, [message('Pushed')]);
  expect(await run('return (await events.next()).value.message.subject')).toBe('Pushed');
});

it('uploads a File from another origin across a cut, and reads the draft as a document', async () => {
  const { run } = await setUp();
  const result = await run(`
    await mail.logIn(login);
    const { send } = XMLHttpRequest.prototype;
    let chunks = 0;
    XMLHttpRequest.prototype.send = function (body) {
      send.call(this, body);
      if (++chunks === 2) this.abort();
    };
    const text = Array.from({ length: 100000 }, (_, index) => index).join();
    const [shares, reasons] = [[], []];
    const upload = await mail.upload(new File([text], 'numbers.csv'), {
      onProgress: (loaded, total) => shares.push(loaded / total),
      onRetry: ({ code }) => reasons.push(code),
    });
    const { uid } = await mail.createDraft({ body: { text: 'Attached.', attachments: [upload] } });
    const [{ href, filename }] = (await mail.getMessage({ mailbox: 'Drafts', uid })).attachments;
    const isWhole = new TextDecoder().decode(await mail.download(href)) === text;
    return [filename, isWhole, reasons, shares.at(-1), await mail.getMessageHtml({ mailbox: 'Drafts', uid })];`);
  expect(result).toEqual(['numbers.csv', true, ['network_error'], 1, expect.stringContaining('Attached.')]);
});

it('gets nothing from an origin that is not allowed', async () => {
  const { run } = await setUp({ isAllowed: false });
  const codes = await run(
    'return Promise.all([mail.logIn(login), mail.tunnel()].map((each) => each.catch(({ code }) => code)))',
  );
  expect(codes).toEqual(['network_error', 'network_error']);
});

it.each([
  ['no Upgrade', 'post', 0],
  ['buffering everything', 'post', 0],
  ['cutting at 5 s', 'websocket', 6000],
  ['no Upgrade, and cutting at 5 s', 'post', 6000],
] as const)(
  'behind nginx with %s, connects by %s within 5 s, and hears of new mail',
  async (obstacle, transport, silence) => {
    const { run, direct } = await setUp({ obstacle });
    const chosen = await run(`
    await mail.logIn(login);
    const [events, tunnel] = [mail.events(), await mail.tunnel({ connectTimeout: 5000 })];
    await Promise.all([tunnel.command('SELECT INBOX'), events.next()]);
    window.news = Promise.all([tunnel.idle(), events.next()]);
    return tunnel.transport;`);
    await sleep(silence);
    await deliver(direct, [message('Pushed')]);
    const [[{ text }], { value }] = await run('return news');
    expect([chosen, text, value.message.subject]).toEqual([transport, '* 1 EXISTS', 'Pushed']);
  },
);
