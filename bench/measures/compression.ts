import assert from 'node:assert/strict';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { KiB } from '../../src/common/units.js';
import { withGateway } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { chunksOf, restClient } from '../support/rest-client.js';
import type { Table } from '../support/table.js';
import { runner, timeInTurns } from '../support/turns.js';
import { accountOf } from './listings.js';

const SUMMARIES = 10_000;
const ROUNDS = 9;
const MOST_TIMES_PLAIN = 1.25;
const DECODERS = { identity: (bytes: Buffer) => bytes, gzip: gunzipSync, br: brotliDecompressSync };

export async function measureCompression(server: MailServer): Promise<Table> {
  const user = await accountOf(server, SUMMARIES);
  const sizes: number[] = [];
  const rows = await withGateway(server, 'http', (gateway) => {
    const runners = Object.entries(DECODERS).map(([coding, decode], index) =>
      runner(
        coding,
        async () => {
          const answer = await restClient(gateway, user).open('GET', '/mail/INBOX/allmsgs', [], {
            'accept-encoding': coding,
          });
          const bytes = Buffer.concat(await chunksOf(answer));
          sizes[index] = bytes.length;
          return decode(bytes);
        },
        (json) => assert.equal(JSON.parse(`${json}`).messages.length, SUMMARIES),
      ),
    );
    return timeInTurns(runners, MOST_TIMES_PLAIN, ROUNDS);
  });
  return {
    title: `${SUMMARIES} summaries on loopback, with decoding, ${ROUNDS} rounds. Target: at most ${MOST_TIMES_PLAIN} times identity.`,
    rows: rows.map((row, index) => ({
      ...row,
      cells: { ...row.cells, size: `${Math.round(sizes[index] / KiB)} KiB` },
    })),
  };
}
