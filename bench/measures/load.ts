import assert from 'node:assert/strict';
import { SECOND } from '../../src/common/units.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { type Served, withGateway } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { withPeer } from '../support/peer-process.js';
import { restClient } from '../support/rest-client.js';
import { quantile, type Row, type Table } from '../support/table.js';
import { httpRequest, ThinHttpClient } from '../support/thin-http.js';
import { type Runner, takeTurns } from '../support/turns.js';
import { accountOf } from './listings.js';

const CLIENTS_EACH = 4;
const MESSAGES = 1000;
const SLICE = 2 * SECOND;
const SLICES = 7;

export interface Caller {
  http: ThinHttpClient;
  authorization: string;
  /** No other client of its account changes this message. */
  uid: number;
  isFlagged: boolean;
}

export type Work = (caller: Caller) => Promise<void>;

export const readPage =
  (limit = 50): Work =>
  async ({ http, authorization }) => {
    // Not parsed, which would take as long as making it.
    const text = (await http.send(httpRequest('GET', `/mail/INBOX/?limit=${limit}`, { authorization }))).body();
    assert(text.includes(`[{"uid":${MESSAGES},`) && text.includes(`{"uid":${MESSAGES - limit + 1},`));
  };

export const toggleFlag: Work = async (caller) => {
  const { http, authorization, uid } = caller;
  caller.isFlagged = !caller.isFlagged;
  const change = JSON.stringify({ [caller.isFlagged ? 'add' : 'remove']: ['\\Flagged'] });
  const headers = { authorization, 'content-type': 'application/json' };
  const answer = await http.send(httpRequest('PATCH', `/mail/INBOX/${uid}/flags`, headers, change));
  assert.equal(JSON.parse(`${answer.body()}`).flags.join(), caller.isFlagged ? '\\Flagged' : '');
};

export async function accountsOf(server: MailServer, count: number): Promise<string[]> {
  const users: string[] = [];
  while (users.length < count) users.push(await accountOf(server, MESSAGES));
  return users;
}

export async function tokensFor(gateway: Served, users: string[]): Promise<string[]> {
  const tokens: string[] = [];
  for (const user of users) {
    const login = Buffer.from(JSON.stringify({ user, password: PASSWORD }));
    tokens.push((await restClient(gateway).json('POST', '/session', [login])).token);
  }
  return tokens;
}

export const callersOf = (served: Served, tokens: string[]): Caller[] =>
  tokens.flatMap((token) =>
    Array.from({ length: CLIENTS_EACH }, (_, index) => ({
      http: new ThinHttpClient(served),
      authorization: `Bearer ${token}`,
      uid: index + 1,
      isFlagged: false,
    })),
  );

/** Each client asks again as soon as it has its answer. The time is that of the slice for each request in it. */
export const underLoad = (name: string, callers: Caller[], work: Work): Runner => ({
  name,
  async time() {
    let requests = 0;
    const start = performance.now();
    await Promise.all(
      callers.map(async (caller) => {
        for (; performance.now() - start < SLICE; requests++) await work(caller);
      }),
    );
    return (performance.now() - start) / requests;
  },
});

async function compare(work: string, least: number, runners: Runner[], rounds: number): Promise<Row> {
  const [peer, own] = await takeTurns(runners, rounds);
  const rate = (times: number[], fraction: number) => (SECOND / quantile(times, fraction)).toFixed(0);
  const shown = (times: number[]) => `${rate(times, 0.5)} (${rate(times, 0.75)}–${rate(times, 0.25)})`;
  const ratio = quantile(peer, 0.5) / quantile(own, 0.5);
  const cells = { work, 'Fastify with ImapFlow': shown(peer), gateway: shown(own), 'times its rate': ratio.toFixed(2) };
  return { cells, meetsTarget: ratio >= least };
}

export async function measureLoad(server: MailServer): Promise<Table> {
  async function measure(peer: Served, gateway: Served): Promise<Row[]> {
    // Accounts of its own for each side, so that neither hears of the other's changes.
    const sides = [
      callersOf(peer, await accountsOf(server, 16)),
      callersOf(gateway, await tokensFor(gateway, await accountsOf(server, 16))),
    ];
    const rows: Row[] = [];
    for (const [name, work, least] of [
      ['a page of 50', readPage(), 2],
      ['a flag change', toggleFlag, 1.2],
    ] as const) {
      rows.push(
        await compare(
          `${name}, 64 clients on 16 accounts`,
          least,
          sides.map((callers) => underLoad('', callers, work)),
          SLICES,
        ),
      );
      const { cells } = await compare(
        `${name}, one client`,
        least,
        sides.map((callers) => underLoad('', callers.slice(0, 1), work)),
        3,
      );
      rows.push({ cells });
    }
    for (const { http } of sides.flat()) http.close();
    return rows;
  }
  const rows = await withPeer('imapflow-server', [server.port, server.caFile], (peer) =>
    withGateway(server, 'http', (gateway) => measure(peer, gateway)),
  );
  return {
    title:
      "Requests a second: the median, and the middle half. Targets: twice the peer's on pages, and 1.2 times on flags.",
    rows,
  };
}
