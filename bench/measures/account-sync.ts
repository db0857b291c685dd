import assert from 'node:assert/strict';
import { type Served, withGateway } from '../support/gateway-process.js';
import { FOLDERS, MESSAGES, withLargeAccount } from '../support/large-account.js';
import { chunksOf, restClient } from '../support/rest-client.js';
import { growthRow, MOST_GROWTH, type Row, type Table } from '../support/table.js';
import { withWiretap } from '../support/wiretap.js';

const ITEMS = { uid: true, flags: true, size: true, internalDate: true, envelope: true };

/** Asks until `more` is false. */
async function sync(gateway: Served, user: string, since: string, query = '') {
  const result = { state: since, requests: 0, added: 0, largest: 0 };
  for (let more = true; more; result.requests++) {
    const response = await restClient(gateway, user).open('GET', `/changes?since=${result.state}${query}`);
    const body = Buffer.concat(await chunksOf(response));
    const page = JSON.parse(`${body}`);
    assert.deepEqual(page.failed, []);
    for (const { added } of page.mailboxes) result.added += added.length;
    [more, result.state, result.largest] = [page.more, page.state, Math.max(result.largest, body.length)];
  }
  return result;
}

export function measureAccountSync(): Promise<Table> {
  return withLargeAccount(MESSAGES, ({ server, user, total }) =>
    withWiretap(server, async (far, during) => {
      const rows: Row[] = [];
      async function measure(work: string, run: () => Promise<{ requests?: number; largest?: number }>) {
        let answers: Awaited<ReturnType<typeof run>> = {};
        const start = performance.now();
        const { roundTrips } = await during(async () => {
          answers = await run();
        });
        const cells = {
          work,
          time: `${(performance.now() - start).toFixed(0)} ms`,
          requests: `${answers.requests ?? ''}`,
          'largest answer': answers.largest ? `${answers.largest} B` : '',
          'upstream round trips': `${roundTrips}`,
        };
        const row: Row = { cells };
        rows.push(row);
        return { row, roundTrips, ...answers };
      }

      const peer = await server.connect(user, far.port);
      await measure('first sync, ImapFlow', async () => {
        let [count, folders] = [0, 0];
        for (const { path } of await peer.list()) {
          await peer.mailboxOpen(path, { readOnly: true });
          for await (const _ of peer.fetch('1:*', ITEMS)) count++;
          folders++;
        }
        assert.deepEqual([count, folders], [total, FOLDERS.length]);
        return {};
      }).finally(() => peer.logout());

      await withGateway(far, 'http', async (gateway) => {
        let state = '0';
        await restClient(gateway, user).json('GET', '/mail/');
        await measure('first sync, limit=5000', async () => {
          const result = await sync(gateway, user, state, '&limit=5000');
          assert.equal(result.added, total);
          state = result.state;
          return result;
        });
        const quiet = await measure('catch-up, no change', () => sync(gateway, user, state));
        quiet.row.meetsTarget = quiet.requests === 1 && quiet.roundTrips === 1 && (quiet.largest ?? 0) < 1000;
        await measure('first sync, window=50', () => sync(gateway, user, '0', '&window=50&limit=5000'));
      });
      const target = 'Target: a catch-up is one request under 1 KB, and one round trip.';
      return { title: `/changes on ${total} messages in 30 folders, 50 ms away. ${target}`, rows };
    }),
  );
}

export async function measureAccountSyncMemory(): Promise<Table> {
  const rows: Row[] = [];
  let firstPeak: number | undefined;
  for (const size of [MESSAGES, 10 * MESSAGES]) {
    const [before, peak] = await withLargeAccount(size, ({ server, user }) =>
      withGateway(server, 'http', async (gateway) => {
        const { now } = gateway.residentMemory();
        assert.equal((await sync(gateway, user, '0')).added, size);
        return [now, gateway.residentMemory().peak];
      }),
    );
    const meetsTarget = firstPeak === undefined ? undefined : peak - firstPeak < MOST_GROWTH;
    rows.push({ ...growthRow(`/changes, ${size} messages`, before, peak), meetsTarget });
    firstPeak ??= peak;
  }
  return { title: 'Memory in a first sync. Target: ten times the mail raises the peak by less than 64 MiB.', rows };
}
