import { expect, it } from 'vitest';
import { CancelSignal } from '../../src/common/cancel-signal.js';
import { textOfHtml } from '../../src/mail/content/html.js';

const MUCH = '<p>Ripe</p>'.repeat(10_000);
const account = (commandTimeout: number, signal?: CancelSignal): any => ({
  id: 'a',
  limits: { commandTimeout, maxQueuedRequests: 10 },
  signal,
});

it('names the time-out that much HTML has passed, and reads the next', async () => {
  await expect(textOfHtml(MUCH, account(1))).rejects.toThrow('The HTML takes too long to read (command-timeout is');
  expect((await textOfHtml(MUCH, account(20_000))).match(/Ripe/g)).toHaveLength(10_000);
});

it('reads none for a client that left while it waited', async () => {
  const signal = new CancelSignal();
  const both = Promise.allSettled([textOfHtml(MUCH, account(20_000)), textOfHtml(MUCH, account(20_000, signal))]);
  signal.cancel();
  expect((await both).map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
});
