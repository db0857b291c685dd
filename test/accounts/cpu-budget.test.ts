import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { CpuBudget } from '../../src/accounts/cpu-budget.js';

// Time is simulated: a job takes as long as it moves the clock.
let workedMs = 0;
beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'setImmediate', 'Date'] });
  vi.spyOn(performance, 'now').mockImplementation(() => Date.now() + workedMs);
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** Each account gets 1,000 steps of 1 ms. Returns who did each step, and when. */
async function runBusy(budget: CpuBudget, owners: string[], onStep = (_count: number) => {}) {
  const steps: { owner: string; at: number }[] = [];
  const all = owners.map((owner) => {
    let left = 1000;
    return budget.runSteps(owner, () => {
      workedMs++;
      onStep(steps.push({ owner, at: performance.now() }));
      return --left > 0;
    });
  });
  await Promise.all([...all, vi.runAllTimersAsync()]);
  return steps;
}

const shareOfLast = (steps: { at: number }[], count: number) =>
  count / (steps[steps.length - 1].at - steps[steps.length - 1 - count].at);

it('runs a light account at once, and meanwhile keeps a busy one to its share', async () => {
  const budget = new CpuBudget({ maxBusyCpu: 25 });
  const ranAtOnce: boolean[] = [];
  const steps = await runBusy(
    budget,
    ['busy'],
    (count) => count % 100 === 0 && ranAtOnce.push(budget.run('light', () => {})),
  );
  expect(ranAtOnce).toEqual(Array(10).fill(true));
  expect(shareOfLast(steps, 500)).toBeCloseTo(0.25, 1);
});

// The fake clock adds a millisecond for each turn of the event loop.
it('gives a busy account all the time while it is alone', async () => {
  expect(shareOfLast(await runBusy(new CpuBudget({ maxBusyCpu: 25 }), ['busy']), 800)).toBeGreaterThan(0.8);
});

it('lets busy accounts take turns', async () => {
  const firstHalf = (await runBusy(new CpuBudget({ maxBusyCpu: 50 }), ['ann', 'bob'])).slice(0, 1000);
  expect(Math.abs(firstHalf.filter(({ owner }) => owner === 'ann').length - 500)).toBeLessThan(60);
});
