import assert from 'node:assert/strict';
import { type Served, withGateway } from '../support/gateway-process.js';
import { type LargeAccount, MESSAGES, withLargeAccount } from '../support/large-account.js';
import { restClient } from '../support/rest-client.js';
import { growthRow, MOST_GROWTH, type Table } from '../support/table.js';
import { type Runner, runner, timeInTurns } from '../support/turns.js';
import { withWiretap } from '../support/wiretap.js';

const ROUNDS = 15;

function firstConversations(gateway: Served, user: string): Runner {
  return runner(
    '/threads',
    () => restClient(gateway, user).json('GET', '/threads'),
    // Every second one is a chain across Archive, Sent and INBOX.
    ({ threads }) =>
      assert.deepEqual(
        threads.map(({ total }: { total: number }) => total),
        Array(25).fill([1, 4]).flat(),
      ),
  );
}

export function measureThreads(): Promise<Table> {
  return withLargeAccount(MESSAGES, ({ server, user }) =>
    withWiretap(server, (far) =>
      withGateway(far, 'http', async (gateway) => {
        const threads = firstConversations(gateway, user);
        const page = runner(
          'a plain page',
          () => restClient(gateway, user).json('GET', '/mail/INBOX/'),
          ({ messages }) => assert.equal(messages.length, 50),
        );
        const cold = `${((await threads.time()) / 1000).toFixed(1)} s with an empty index`;
        return {
          title: `The first 50 conversations of ${MESSAGES} messages, 50 ms away, ${ROUNDS} rounds; ${cold}. Target: at most 3 times a plain page.`,
          rows: await timeInTurns([page, threads], 3, ROUNDS),
        };
      }),
    ),
  );
}

function memoryOn({ server, user }: LargeAccount) {
  return withGateway(server, 'http', async (gateway) => {
    const before = gateway.residentMemory().now;
    for (let round = 0; round <= ROUNDS; round++) await firstConversations(gateway, user).time();
    return { before, peak: gateway.residentMemory().peak };
  });
}

export async function measureThreadsMemory(): Promise<Table> {
  const small = await withLargeAccount(MESSAGES, memoryOn);
  const large = await withLargeAccount(10 * MESSAGES, memoryOn);
  return {
    title: `Memory for /threads, from an empty index, which the process itself then holds. Target: a peak less than 64 MiB higher at ten times the size.`,
    rows: [
      { cells: growthRow(`${MESSAGES} messages`, small.before, small.peak).cells },
      {
        ...growthRow(`${10 * MESSAGES} messages`, large.before, large.peak),
        meetsTarget: large.peak - small.peak < MOST_GROWTH,
      },
    ],
  };
}
