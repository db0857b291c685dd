import assert from 'node:assert/strict';
import type { ImapFlow } from 'imapflow';
import { withGateway } from '../support/gateway-process.js';
import { FOLDERS, MESSAGES, messageIdOf, senderOf, withLargeAccount } from '../support/large-account.js';
import { restClient } from '../support/rest-client.js';
import { growthRow, type Row, type Table } from '../support/table.js';
import { runner, timeInTurns } from '../support/turns.js';
import { withWiretap } from '../support/wiretap.js';

const ROUNDS = 3;
const PAGE = 50;
const SENDER = 'stand5@example.com';
const ITEMS = { uid: true, flags: true, size: true, internalDate: true, envelope: true };

interface Found {
  matched: number;
  messages: { messageId?: string }[];
}

function checkerFor(total: number, sender?: string): (found: Found) => void {
  const all = Array.from({ length: total }, (_, number) => number);
  const matches = sender ? all.filter((number) => senderOf(number) === sender) : all;
  const expected = [matches.length, matches.slice(-PAGE).reverse().map(messageIdOf)];
  return ({ matched, messages }) => assert.deepEqual([matched, messages.map(({ messageId }) => messageId)], expected);
}

/** In the fewest commands that its API allows: a SELECT, a SEARCH and a FETCH for each folder. */
async function searchByImapFlow(peer: ImapFlow): Promise<Found> {
  const found = [];
  for (const { path } of await peer.list()) {
    await peer.mailboxOpen(path, { readOnly: true });
    found.push(...(await peer.fetchAll({ from: SENDER }, ITEMS, { uid: true })));
  }
  found.sort((a, b) => Number(b.internalDate) - Number(a.internalDate));
  return { matched: found.length, messages: found.slice(0, PAGE).map(({ envelope }) => envelope ?? {}) };
}

export function measureAccountSearch(): Promise<Table> {
  return withLargeAccount(MESSAGES, ({ server, user, total }) =>
    withWiretap(server, async (far) => {
      const [peer, check] = [await server.connect(user, far.port), checkerFor(total, SENDER)];
      const rows = await withGateway(far, 'http', (gateway) => {
        const get = (path: string) => () => restClient(gateway, user).json('GET', path);
        const runners = [
          runner('ImapFlow', () => searchByImapFlow(peer), check),
          runner('/messages?from=', get(`/messages?from=${SENDER}`), check),
          { ...runner('/messages', get('/messages'), checkerFor(total)), hasNoTarget: true },
        ];
        return timeInTurns(runners, 1 / 3, ROUNDS);
      }).finally(() => peer.logout());
      const what = `A search of ${total} messages in ${FOLDERS.length} folders, 50 ms away, ${ROUNDS} rounds`;
      return { title: `${what}. Target: at most a third of ImapFlow.`, rows };
    }),
  );
}

function growthAt(count: number): Promise<Row> {
  return withLargeAccount(count, ({ server, user, total }) =>
    withGateway(server, 'http', async (gateway) => {
      const rest = restClient(gateway, user);
      await rest.json('GET', '/mail/INBOX/');
      const before = gateway.residentMemory().now;
      for (const sender of [SENDER, undefined]) {
        let page = await rest.json('GET', `/messages${sender ? `?from=${sender}` : ''}`);
        checkerFor(total, sender)(page);
        for (let number = 1; number < 3 && page.next; number++) page = await rest.json('GET', page.next);
      }
      return growthRow(`${total} messages`, before, gateway.residentMemory().peak);
    }),
  );
}

export async function measureAccountSearchMemory(): Promise<Table> {
  const rows = [await growthAt(MESSAGES), await growthAt(10 * MESSAGES)];
  return { title: 'Three pages of /messages, with and without a filter. Target: it grows by under 64 MiB.', rows };
}
