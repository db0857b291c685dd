import assert from 'node:assert/strict';
import { KiB, MiB } from '../../src/common/units.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { type Served, withGateway } from '../support/gateway-process.js';
import type { ImapClient } from '../support/imap-client.js';
import type { MailServer } from '../support/mail-server.js';
import { withPeer, withWebsockify } from '../support/peer-process.js';
import { commandFrame, RawWebSocket } from '../support/raw-websocket.js';
import { webSocket } from '../support/routes.js';
import type { Row, Table } from '../support/table.js';
import { ROUNDS, type Runner, runner, timeInTurns } from '../support/turns.js';
import { timeFetch } from './fetch-time.js';

const [NOOP_TARGET, FETCH_TARGET] = [1, 1.1];
const NOOPS = 8000;

// The bare relay is there to compare with, and sets no target.
const targetsOf = (timesWebsockify: number) => [timesWebsockify, Number.POSITIVE_INFINITY];

function amongRelays(server: MailServer, measure: (relays: [string, Served][]) => Promise<Row[]>): Promise<Row[]> {
  return withWebsockify(server, (websockify) =>
    withPeer('relay', [server.port, server.caFile], (relay) =>
      withGateway(server, 'http', (gateway) => measure(Object.entries({ websockify, 'a bare relay': relay, gateway }))),
    ),
  );
}

export const noop = (name: string, client: ImapClient): Runner =>
  runner(
    name,
    () => client.collect('NOOP'),
    (pieces) => assert.match(`${Buffer.concat(pieces)}`, /OK NOOP/),
  );

export async function measureWebSocketNoop(server: MailServer): Promise<Table> {
  const frame = commandFrame('NOOP');
  const rows = await amongRelays(server, async (relays) => {
    const clients = await Promise.all(relays.map(([, relay]) => RawWebSocket.open(relay, 'noop', PASSWORD)));
    const runners = clients.map((client, index) =>
      runner(
        relays[index][0],
        () => client.run(frame),
        (answer) => assert.match(answer, /^a OK NOOP/m),
      ),
    );
    return timeInTurns(runners, targetsOf(NOOP_TARGET), NOOPS).finally(() =>
      Promise.all(clients.map((client) => client.logOut())),
    );
  });
  return { title: `NOOP over WebSocket, ${NOOPS} rounds. Target: at most ${NOOP_TARGET} times websockify.`, rows };
}

export async function measureWebSocketFetch(server: MailServer): Promise<Table> {
  const message = await server.store(50 * MiB);
  const answer = Buffer.alloc(message.size + KiB);
  const rows = await amongRelays(server, (relays) =>
    timeInTurns(
      relays.map(([name, relay]) => ({ name, time: () => timeFetch(webSocket(relay), message, answer) })),
      targetsOf(FETCH_TARGET),
    ),
  );
  return { title: `50 MiB over WebSocket, ${ROUNDS} rounds. Target: at most ${FETCH_TARGET} times websockify.`, rows };
}
