import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { newUser } from '../support/mail.js';
import { runProgram } from '../support/processes.js';
import { sinkForTest, startSink, startSubmitting } from '../support/submission.js';

type Done = (error?: Error) => void;
const HELLO = { body: { to: 'you@example.com', text: 'Hi.' }, headers: { 'idempotency-key': 'k' } };
const reply = (responseCode: number, text: string) => Object.assign(new Error(text), { responseCode });

/** What the relay does once it has a whole message, by its sender. */
const endings = new Map<string, (done: Done) => void>();
const received: string[] = [];
const onData = (stream: any, { envelope }: any, done: Done) =>
  stream.resume().on('end', () => {
    const { address } = envelope.mailFrom;
    const ending = endings.get(address);
    received.push(address);
    endings.delete(address);
    if (ending) ending(done);
    else done();
  });

let relay: Awaited<ReturnType<typeof startSink>>;
let site: Awaited<ReturnType<typeof startSubmitting>>;
beforeAll(async () => {
  relay = await startSink({ onData });
  site = await startSubmitting(relay.port);
});
afterAll(() => Promise.all([site.stop(), relay.stop()]));

async function sendTwice(ending: (user: string, done: Done) => void, options = {}) {
  const user = `${newUser()}@example.com`;
  endings.set(user, (done) => ending(user, done));
  const rest = (await startGateway({ ...site.options, ...options })).as(user);
  const [first, second] = [await rest('POST', '/outbox', HELLO), await rest('POST', '/outbox', HELLO)];
  const count = received.filter((address) => address === user).length;
  return { first, statuses: [first.status, second.status], count };
}

it.each([
  ["Dovecot's link to its relay breaks", () => relay.cutAll()],
  [
    'the user is kicked',
    (user: string) => runProgram('doveadm', ['-c', join(site.directory, 'dovecot.conf'), 'kick', user]),
  ],
])('sends nothing again when %s after the final dot', async (_, fault) => {
  const { first, statuses, count } = await sendTwice(fault);
  expect([statuses, count, first.headers['retry-after']]).toEqual([[502, 410], 1, undefined]);
  expect(first.json.detail).toContain('may or may not have been sent');
});

it.each([
  [450, 'Greylisted', [503, 201]],
  [451, 'Later', [503, 201]],
  [451, '4.7.1 Try again later', [503, 201]],
  [452, '4.3.1 Out of storage', [503, 201]],
  [554, 'Spam', [422, 201]],
  [451, '4.4.2 Lost the next hop', [502, 410]],
  [451, '4.3.0 Internal error', [502, 410]],
  [451, 'Connection to the relay timed out', [502, 410]],
  [451, 'Internal server error', [502, 410]],
  [451, 'Shutting down', [502, 410]],
  [354, 'Go ahead', [502, 410]],
  [421, '4.7.0 Closing', [502, 410]],
])('after %i %s at the final dot, answers a send and its retry with %j', async (code, text, expected) => {
  const { smtp } = await sinkForTest({ onData });
  expect((await sendTwice((_, done) => done(reply(code, text)), { smtp })).statuses).toEqual(expected);
});

it('takes a deferral that Dovecot passes on from its relay for a refusal', async () => {
  expect((await sendTwice((_, done) => done(reply(450, 'Greylisted')))).statuses).toEqual([503, 201]);
});
