import { pino } from 'pino';
import { afterAll, expect, it } from 'vitest';
import { Background } from '../../src/common/background.js';
import { CancelSignal } from '../../src/common/cancel-signal.js';
import { HtmlWorker } from '../../src/mail/content/html.js';

const MUCH = '<p>Ripe</p>'.repeat(10_000);
const worker = new HtmlWorker(new Background(pino({ level: 'silent' })));
afterAll(() => worker.close());

const toText = (commandTimeout: number, signal?: CancelSignal) =>
  worker.toText(MUCH, { account: { foldedId: 'a' }, limits: { commandTimeout, maxQueuedRequests: 10 }, signal } as any);

it('names the time-out that much HTML has passed, and reads the next', async () => {
  await expect(toText(1)).rejects.toThrow('The HTML takes too long to read (command-timeout is');
  expect((await toText(20_000)).match(/Ripe/g)).toHaveLength(10_000);
});

it('reads none for a client that left while it waited', async () => {
  const signal = new CancelSignal();
  const both = Promise.allSettled([toText(20_000), toText(20_000, signal)]);
  signal.cancel();
  expect((await both).map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
});
