import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { MiB, SECOND } from '../../src/common/units.js';
import { withGateway } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { chunksOf, restClient } from '../support/rest-client.js';
import { growthRow, type Row, type Table } from '../support/table.js';
import { withWiretap } from '../support/wiretap.js';

// Each message costs the import a round trip.
const COUNT = 400;

function entry(number: number): Buffer {
  const body = randomBytes(57 * (20 + 15 * (number % 200)))
    .toString('base64')
    .replace(/.{76}/g, '$&\n');
  const header = `Message-ID: <${number}@example.com>\nSubject: Number ${number}\nStatus: RO\n`;
  return Buffer.from(`From stand@example.com Tue Jul  2 10:00:00 2024\n${header}\n${body}\n`);
}

export function measureMbox(near: MailServer): Promise<Table> {
  const user = `mbox-${randomUUID()}`;
  const file = Array.from({ length: COUNT }, (_, number) => entry(number));
  const size = file.reduce((sum, { length }) => sum + length, 0) / MiB;
  return withWiretap(near, async (far) => {
    const measure = (name: string, work: (rest: ReturnType<typeof restClient>) => Promise<number | undefined>) =>
      withGateway(far, 'http', async (gateway): Promise<Row> => {
        const rest = restClient(gateway, user);
        await rest.json('GET', '/mail/');
        const [before, start] = [gateway.residentMemory().now, performance.now()];
        assert.equal(await work(rest), COUNT);
        const time = `${((performance.now() - start) / SECOND).toFixed(1)} s`;
        return { cells: { ...growthRow(name, before, gateway.residentMemory().peak).cells, time } };
      });
    const rows = [
      await measure('keyed import', async (rest) => {
        const headers = { 'content-type': 'application/mbox', 'idempotency-key': 'bench' };
        return (await rest.json('POST', '/mail/INBOX/', file, headers)).uids.length;
      }),
      await measure('export', async (rest) => {
        const chunks = await chunksOf(await rest.open('GET', '/mail/INBOX/', [], { accept: 'application/mbox' }));
        return Buffer.concat(chunks)
          .toString('latin1')
          .match(/^From /gm)?.length;
      }),
    ];
    return { title: `An mbox of ${COUNT} messages and ${size.toFixed(0)} MiB, with the mail server 50 ms away.`, rows };
  });
}
