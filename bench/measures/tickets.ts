import assert from 'node:assert/strict';
import { once } from 'node:events';
import { MiB } from '../../src/common/units.js';
import { withGateway } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { chunksOf, restClient } from '../support/rest-client.js';
import type { Table } from '../support/table.js';
import { httpRequest, ThinHttpClient } from '../support/thin-http.js';
import { ROUNDS, type Runner, runner, timeInTurns } from '../support/turns.js';
import { hashOf, messageWith } from './attachments.js';

const MOST_OF_WHOLE = 0.2;

export function measureTicket(server: MailServer): Promise<Table> {
  const { pieces, sha256 } = messageWith(50 * MiB, 'video/mp4');
  return withGateway(server, 'http', async (gateway) => {
    const [owner, bearer] = [restClient(gateway, 'ticket'), restClient(gateway)];
    await owner.json('PUT', '/mail/INBOX/', pieces);
    const post = (path: string, body: object) => owner.json('POST', path, [Buffer.from(JSON.stringify(body))]);
    const ticketFor = async (uid: number): Promise<string> =>
      (await post(`/mail/INBOX/${uid}/ticket`, { part: '2' })).url.slice(gateway.url.length);
    // The gateway remembers the length of a part that it has measured, but not that of a copy.
    const ticketForCopy = async () => ticketFor((await post('/mail/INBOX/copy?uids=1', { to: 'INBOX' })).uids[1]);
    const ticket = await ticketFor(1);
    const firstByte = (name: string, range?: string, getTicket = async () => ticket): Runner => ({
      name,
      async time() {
        const path = await getTicket();
        const start = performance.now();
        const response = await bearer.open('GET', path, [], range ? { range } : {});
        await once(response, 'readable');
        const milliseconds = performance.now() - start;
        if (range) assert.equal(response.headers['content-range']?.split('/')[1], `${50 * MiB}`);
        assert((await chunksOf(response)).length > 0);
        return milliseconds;
      },
    });
    const [http, request] = [new ThinHttpClient(gateway), httpRequest('GET', ticket)];
    const runners = [
      runner(
        'the whole download',
        () => http.send(request),
        ({ body }) => assert.equal(hashOf([body()]), sha256),
      ),
      firstByte('its first byte'),
      firstByte('the first byte of bytes=0-, as players ask', 'bytes=0-', ticketForCopy),
      firstByte('the same for a part that was asked for before', 'bytes=0-'),
      { ...firstByte('the first byte after a seek to 90%', `bytes=${45 * MiB}-`), hasNoTarget: true },
    ];
    return {
      title: `A 50 MiB video by ticket, ${ROUNDS} rounds. Target: the first byte in at most ${MOST_OF_WHOLE} of the whole.`,
      rows: await timeInTurns(runners, MOST_OF_WHOLE),
    };
  });
}
