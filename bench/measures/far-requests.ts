import assert from 'node:assert/strict';
import { type Served, withGateway } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { withPeer } from '../support/peer-process.js';
import { quantile, type Row, type Table } from '../support/table.js';
import { httpRequest } from '../support/thin-http.js';
import { ROUNDS, runner, takeTurns } from '../support/turns.js';
import { withWiretap } from '../support/wiretap.js';
import { accountOf } from './listings.js';
import { type Caller, callersOf, readPage, toggleFlag, tokensFor, type Work } from './load.js';

const WARM_UP_ROUNDS = 500;

const readMessage: Work = async ({ http, authorization }) => {
  const answer = await http.send(httpRequest('GET', '/mail/INBOX/7', { authorization, accept: 'application/json' }));
  assert.match(JSON.parse(`${answer.body()}`).text, /^Twelve crates/);
};

const WORKS: [name: string, work: Work, maxRoundTrips: number][] = [
  ['a page of 50', readPage(), 1],
  ["a message's JSON", readMessage, 2],
  ['a flag change', toggleFlag, 1],
];

export function measureFarRequests(near: MailServer): Promise<Table> {
  return withWiretap(near, async (far, during, withoutDelay) => {
    async function compare([name, work, maxRoundTrips]: (typeof WORKS)[number], callers: Caller[]): Promise<Row> {
      const runners = callers.map((caller) =>
        runner(
          name,
          () => work(caller),
          () => {},
        ),
      );
      // Both sides' code is compiled by then, as in a server that has run for a while.
      await withoutDelay(() => takeTurns(runners, WARM_UP_ROUNDS));
      const [peer, own] = (await takeTurns(runners, ROUNDS)).map((times) => quantile(times, 0.5));
      const [peerTrips, ownTrips] = [await during(runners[0].time), await during(runners[1].time)].map(
        ({ roundTrips }) => roundTrips,
      );
      const cells = {
        work: name,
        'Fastify with ImapFlow': `${peer.toFixed(1)} ms`,
        'its round trips': `${peerTrips}`,
        gateway: `${own.toFixed(1)} ms`,
        'round trips': `${ownTrips}`,
        'times the peer': (own / peer).toFixed(3),
      };
      return { cells, meetsTarget: ownTrips <= maxRoundTrips && own <= peer };
    }
    async function measure(peer: Served, gateway: Served): Promise<Row[]> {
      const [first] = callersOf(peer, [await accountOf(near, 1000)]);
      const [second] = callersOf(gateway, await tokensFor(gateway, [await accountOf(near, 1000)]));
      const rows: Row[] = [];
      for (const work of WORKS) rows.push(await compare(work, [first, second]));
      for (const { http } of [first, second]) http.close();
      return rows;
    }
    const rows = await withPeer('imapflow-server', [far.port, far.caFile], (peer) =>
      withGateway(far, 'http', (gateway) => measure(peer, gateway)),
    );
    const targets = "Targets: 1, 2 and 1 round trips, and at most the peer's time.";
    return { title: `Requests in a selected mailbox, 50 ms away, ${ROUNDS} rounds. ${targets}`, rows };
  });
}
