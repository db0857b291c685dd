import fc from 'fast-check';
import { expect, it } from 'vitest';
import { MemoryBudget } from '../../src/accounts/memory-budget.js';
import { MemoryScope } from '../../src/accounts/memory-scope.js';
import { CancelSignal } from '../../src/common/cancel-signal.js';
import { KiB, MiB } from '../../src/common/units.js';
import { givenIn, resolveSettings } from '../../src/config/schema.js';
import { GATEWAY } from '../../src/config/settings.js';

const settingsOf = (options: object) => resolveSettings(GATEWAY, givenIn(GATEWAY, options, String));
const budgetOf = (more = {}) => new MemoryBudget(settingsOf({ maxMemory: '40MiB', ...more }));

it("derives an account's share from the node's", () => {
  expect([
    settingsOf({ maxMemory: '40MiB' }).maxAccountMemory,
    settingsOf({ maxMemory: 'AUTO' }).maxMemory > 64 * MiB,
  ]).toEqual([10 * MiB, true]);
});

it('runs oversized work alone, and holds up neither small requests nor other accounts', async () => {
  const budget = budgetOf();
  const first = await budget.reserve('ann', 100 * MiB);
  const second = budget.reserve('ann', 100 * MiB);
  const others = [
    budget.tryReserve('ann', 100 * KiB),
    budget.tryReserve('bob', 5 * MiB),
    budget.tryReserve('ann', MiB),
  ];
  expect([others.map(Boolean), budget.usage.waiters]).toEqual([[true, true, false], 1]);
  first.release();
  expect(await second).toBeDefined();
});

it('lets accounts take turns', async () => {
  const [budget, order] = [budgetOf(), [] as string[]];
  const work = (owner: string) =>
    budget.reserve(owner, 100 * MiB).then(({ release }) => {
      order.push(owner);
      release();
    });
  await Promise.all(['ann', 'ann', 'ann', 'ann', 'bob', 'bob'].map(work));
  expect(order).toEqual(['ann', 'ann', 'bob', 'ann', 'bob', 'ann']);
});

it('names the limit when the wait is too long, and stops waiting for a client that has gone', async () => {
  const [budget, signal] = [budgetOf({ commandTimeout: '20ms' }), new CancelSignal()];
  await budget.reserve('ann', 100 * MiB);
  const waits = [
    budget.reserve('ann', 5 * MiB),
    budget.reserve('bob', 100 * MiB),
    budget.reserve('cy', 100 * MiB, signal),
  ];
  signal.cancel();
  expect((await Promise.allSettled(waits)).map((each: any) => each.reason)).toMatchObject([
    { code: 'too_many_requests', facts: { limit: 'max-account-memory', retryAfterSeconds: 2 } },
    { code: 'overloaded', facts: { limit: 'max-memory', retryAfterSeconds: 2 } },
    { code: 'incomplete_upload' },
  ]);
});

it('serves any mix of requests within the budget, and ends with nothing held', async () => {
  const request = fc.tuple(fc.constantFrom('ann', 'bob', 'cy', 'di', 'ed'), fc.integer({ min: 1, max: 60 * MiB }));
  const property = fc.asyncProperty(fc.array(request, { maxLength: 40 }), async (requests) => {
    const budget = budgetOf();
    let peak = 0;
    await Promise.all(
      requests.map(async ([owner, bytes]) => {
        const scope = new MemoryScope(budget, owner);
        await scope.reserve(bytes);
        peak = Math.max(peak, budget.usage.bytes);
        await Promise.resolve();
        scope.close();
      }),
    );
    expect([peak <= 50 * MiB, budget.usage]).toEqual([true, { bytes: 0, waiters: 0 }]);
  });
  await fc.assert(property, { seed: 14 });
});
