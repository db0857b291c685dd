import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { expect, it, onTestFinished } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { accountWith, deliver, message } from '../support/mail.js';
import { freePort, runProgram, startDaemon } from '../support/processes.js';
import { startPushService } from '../support/receivers.js';

const ROOT = join(import.meta.dirname, '../..');
const PAGE = readFileSync(join(ROOT, 'docs/push.md'), 'utf8');

async function startNodeProgram(args: string[], port: number, variables = {}) {
  const daemon = await startDaemon(process.execPath, args, port, variables);
  onTestFinished(async () => void (await daemon.stop()));
  return daemon;
}

it('reports new mail by Web Push, in order and within 4 KB, until the browser unsubscribes', async () => {
  const service = await startPushService();
  onTestFinished(service.close);
  const gateway = await startGateway({ pushTargets: service.origin });
  const { user, direct } = await accountWith();
  const request = gateway.as(user);
  const device = service.subscribe((await gateway.request('GET', '/.well-known/lemonade')).json.vapidPublicKey);
  const body = { webPush: device.subscription, events: ['added'], include: 'summary' };
  const created = await request('POST', '/subscriptions', { body });
  expect(created.status, created.text).toBe(201);

  const subjects = Array.from({ length: 12 }, (_, index) => `Number ${index} ${'lemon '.repeat(50)}end`);
  const recipients = Array.from({ length: 200 }, (_, index) => `friend${index}@example.com`).join(',\r\n ');
  await deliver(direct, [...subjects.map((subject) => message(subject)), `Cc: ${recipients}\r\n${message('Large')}`]);
  const events = () => device.messages.flatMap(({ payload }) => payload.events);
  await expect.poll(() => events().map(({ uid }) => uid)).toEqual(Array.from({ length: 13 }, (_, index) => index + 1));
  expect(events().map(({ message }) => message?.subject)).toEqual([...subjects, undefined]);
  const payloads = device.messages.map(({ payload }) => payload);
  expect(payloads).toMatchObject(payloads.map(() => ({ id: expect.any(String), subscription: created.json.id })));
  expect(new Set(payloads.map(({ id }) => id)).size).toBe(payloads.length);

  device.unsubscribe();
  await deliver(direct, [message('Unheard')]);
  await expect.poll(async () => (await request('GET', `/subscriptions/${created.json.id}`)).status).toBe(404);
  expect(gateway.log.join('')).not.toContain(new URL(device.subscription.endpoint).pathname);
});

it('shows no VAPID key while push is off', async () => {
  const { json } = await (await startGateway()).request('GET', '/.well-known/lemonade');
  expect([json.name, json.vapidPublicKey]).toEqual(['lemonade-gateway', undefined]);
});

it("shows a signed delivery with the docs' curl line on the demo, which the docs' receiver accepts", async () => {
  const port = await freePort();
  await startNodeProgram([join(ROOT, 'dist/cli/main.js'), '--demo', '--port', `${port}`], port);
  const [line] = /^curl .*\/demo\/webhook$/m.exec(PAGE) as string[];
  const { stdout } = await runProgram('bash', ['-c', line.replaceAll(':8143', `:${port}`)]);
  const { id, secret } = JSON.parse(stdout.split('\n')[0]);
  const shown = /^webhook-id: (.*)\nwebhook-timestamp: (.*)\nwebhook-signature: (.*)\n(.*)/m.exec(stdout) ?? [];
  const [, deliveryId, timestamp, signature, body] = shown;
  const headers = { 'webhook-id': deliveryId, 'webhook-timestamp': timestamp, 'webhook-signature': signature };
  expect(new Webhook(secret).verify(body, headers), stdout).toMatchObject({
    subscription: id,
    events: expect.arrayContaining([expect.objectContaining({ type: 'added' })]),
  });

  const [, example] = /```js\n(import \{ createServer.*?)```/s.exec(PAGE) as string[];
  const own = await freePort();
  await startNodeProgram(['--input-type=module', '-e', example], own, { PORT: own, WEBHOOK_SECRET: secret });
  const statusFor = async (body: string) =>
    (await fetch(`http://127.0.0.1:${own}`, { method: 'POST', headers, body })).status;
  expect([await statusFor(body), await statusFor(`${body} `)]).toEqual([204, 400]);
});
