import { join } from 'node:path';
import Fastify from 'fastify';
import { expect, it, onTestFinished } from 'vitest';
import { lemonadeGateway } from '../../src/index.js';
import { startGateway, upstreamOf } from '../support/gateway.js';
import { basic } from '../support/http.js';
import { newUser } from '../support/mail.js';
import { runProgram } from '../support/processes.js';
import { sharedSubmission } from '../support/submission.js';

// Both servers are always overridden, so that no provider is dialled.
const site = sharedSubmission();

it('says what the provider needs when a login is refused', async () => {
  const detailOn = async (options: object) => {
    const { status, json } = await (await startGateway(options)).as(newUser(), 'wrong')('GET', '/mail/');
    return [status, json.detail];
  };
  expect(await detailOn({ ...site.options, provider: 'gmail' })).toEqual([
    401,
    expect.stringMatching(/^The mail server refused the login: .*\w\. Gmail takes an app password/),
  ]);
  expect(await detailOn(upstreamOf())).toEqual([401, expect.not.stringContaining('app password')]);
});

it('takes a provider as a plugin', async () => {
  const app = Fastify();
  onTestFinished(() => app.close());
  await app.register(lemonadeGateway, { ...site.options, provider: 'Office365' });
  const answer = await app.inject({ url: '/mail/', headers: { authorization: basic(newUser(), 'wrong') } });
  expect(answer.json().detail).toContain('only an OAuth2 token');
});

it('says in check what the provider needs', async () => {
  const flags = Object.entries(site.options).map(([key, value]) => `--${key}=${value}`);
  const main = join(import.meta.dirname, '../../dist/cli/main.js');
  const { code, stdout } = await runProgram(process.execPath, [main, 'check', '--provider', 'icloud', ...flags]);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^note {2}default login: iCloud takes an app password/m)]);
});
