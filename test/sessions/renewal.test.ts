import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startDovecot } from '../support/dovecot.js';
import { CARRIERS, listen } from '../support/events.js';
import { startGateway, upstreamOf } from '../support/gateway.js';
import { directClient } from '../support/imap-client.js';
import { deliver, message, newUser } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { startWiretap } from '../support/tcp.js';
import { tempDirectory } from '../support/temp-directory.js';

const directory = tempDirectory('renewal');
let dovecot: Awaited<ReturnType<typeof startDovecot>>;
beforeAll(async () => {
  // A password is good while a file with its name lists the user.
  dovecot = await startDovecot(
    '',
    `driver = passwd-file\n  args = ${join(directory, '%w')}\n  default_fields = nodelay=y`,
  );
});
afterAll(async () => {
  await dovecot.stop();
  rmSync(directory, { recursive: true });
});

async function setUp(nodes: number) {
  const [user, wiretap] = [newUser(), await startWiretap(dovecot.imapsPort)];
  const [old, fresh] = [`old-${user}`, `new-${user}`];
  for (const password of [old, fresh]) writeFileSync(join(directory, password), `${user}:{PLAIN}${password}\n`);
  const options = { ...upstreamOf(dovecot), imap: wiretap.imap, ...(nodes > 1 && onRedis()) };
  const gateway = await startGateway(options);
  const renewing = nodes > 1 ? await startGateway(options) : gateway;
  return {
    gateway,
    direct: await directClient(user, dovecot, old),
    logIn: () => gateway.logIn(user, old),
    async renew(cookie: string) {
      expect((await renewing.request('PATCH', '/session', { cookie, body: { password: fresh } })).status).toBe(204);
      writeFileSync(join(directory, old), '');
      const logInWithOld = () => renewing.request('POST', '/session', { body: { user, password: old } });
      await expect.poll(async () => (await logInWithOld()).status, { interval: 200 }).toBe(401);
      await wiretap.cutAll();
    },
  };
}

const carriers = Object.keys(CARRIERS) as (keyof typeof CARRIERS)[];

it.each([...carriers.map((carrier) => [carrier, 1] as const), [carriers[0], 2] as const])(
  'keeps %s going with a new password, on %i node(s)',
  async (carrier, nodes) => {
    const { gateway, direct, logIn, renew } = await setUp(nodes);
    const cookie = await logIn();
    const headers = { cookie: `JSESSIONID=${cookie}` };
    const listener = await listen(`${gateway.url}/events`, { headers }, carrier);
    expect(await listener.next()).toEqual(['ready']);
    await deliver(direct, [message('Before')]);
    await renew(cookie);
    await deliver(direct, [message('After')]);
    expect(await listener.next(2)).toEqual(['added INBOX 1 Before', 'added INBOX 2 After']);
    await deliver(direct, [message('Pushed')]);
    expect(await listener.next()).toEqual(['added INBOX 3 Pushed']);
    expect((await gateway.request('GET', '/mail/', { cookie })).status).toBe(200);
  },
);

it('keeps a live search going, and lends the new password to no other session', async () => {
  const { gateway, direct, logIn, renew } = await setUp(1);
  const [renewed, stale] = [await logIn(), await logIn()];
  const url = `${gateway.url}/events?mailbox=INBOX&subject=ripe`;
  const listeners = [await listen(url, { cookie: renewed }), await listen(url, { cookie: stale })];
  expect(await Promise.all(listeners.map((each) => each.next()))).toEqual([['ready'], ['ready']]);
  await renew(renewed);
  await deliver(direct, [message('Green'), message('Ripe')]);
  expect(await listeners[0].next()).toEqual(['added INBOX 2 Ripe']);
  await expect.poll(async () => (await gateway.request('GET', '/mail/', { cookie: stale })).status).toBe(401);
  expect(await listeners[1].next()).toEqual([]);
});
