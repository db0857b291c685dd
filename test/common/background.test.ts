import { expect, it } from 'vitest';
import { Background } from '../../src/common/background.js';
import { GatewayError } from '../../src/common/errors.js';

it("counts every failure, logs a burst once, and never logs a user's text", async () => {
  const lines: object[] = [];
  const write = (fields: object) => void lines.push(fields);
  const background = new Background({ warn: write, error: write });
  for (let count = 0; count < 50; count++)
    background.report('poll', new GatewayError('upstream_refused', 'Ann: Payslips'));
  await Promise.reject(new TypeError('hunter2')).catch(background.reporter('renew'));
  expect(Object.fromEntries(background.failures)).toEqual({ poll: 50, renew: 1 });
  expect(lines).toMatchObject([
    { task: 'poll', code: 'upstream_refused' },
    { task: 'renew', type: 'TypeError' },
  ]);
  expect(JSON.stringify(lines)).not.toMatch(/Payslips|hunter2/);
});
