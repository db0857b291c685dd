import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, SECOND } from '../../src/common/units.js';
import { type GatewayProcess, withGateway } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { chunksOf, restClient } from '../support/rest-client.js';
import { growthRow, MOST_GROWTH, type Row, type Table } from '../support/table.js';
import { basicAuth, httpRequest, ThinHttpClient } from '../support/thin-http.js';
import { ThinImapClient } from '../support/thin-imap.js';
import { ROUNDS, runner, timeInTurns } from '../support/turns.js';

const MOST_TIMES_IDLE = 2;
export const PART = '/mail/INBOX/1/body/2';
// A whole number of lines of base64.
const BLOCK = randomBytes(57 * 16_384);

export const hashOf = (chunks: Iterable<Buffer>): string =>
  [...chunks].reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex');

/** A message with an attachment of `size` bytes, in pieces that share their memory. */
export function messageWith(
  size: number,
  type = 'application/pdf',
): { pieces: Buffer[]; length: number; sha256: string } {
  const inLines = (bytes: Buffer) => Buffer.from(bytes.toString('base64').replace(/.{1,76}/g, '$&\r\n'));
  const repeated = (block: Buffer): Buffer[] => Array(Math.floor(size / BLOCK.length)).fill(block);
  const rest = BLOCK.subarray(0, size % BLOCK.length);
  const start =
    'Subject: Large\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nAttached.\r\n--b\r\n' +
    `Content-Type: ${type}; name=large\r\nContent-Transfer-Encoding: base64\r\n\r\n`;
  const pieces = [Buffer.from(start), ...repeated(inLines(BLOCK)), inLines(rest), Buffer.from('--b--\r\n')];
  return {
    pieces,
    length: pieces.reduce((sum, { length }) => sum + length, 0),
    sha256: hashOf([...repeated(BLOCK), rest]),
  };
}

export function measureAttachment(server: MailServer): Promise<Table> {
  const { pieces, sha256 } = messageWith(50 * MiB);
  const check = (chunks: Buffer[]) => assert.equal(hashOf(chunks), sha256);
  return withGateway(server, 'http', async (gateway) => {
    const [rest, peer] = [restClient(gateway, 'attachment'), await server.connect('attachment')];
    await rest.json('PUT', '/mail/INBOX/', pieces);
    await peer.mailboxOpen('INBOX', { readOnly: true });
    const raw = await ThinImapClient.open(server, 'attachment');
    const [http, request] = [new ThinHttpClient(gateway), httpRequest('GET', PART, basicAuth('attachment'))];
    const runners = [
      runner('ImapFlow', async () => chunksOf((await peer.download('1', '2')).content), check),
      {
        name: 'raw BINARY',
        // Dovecot keeps the part that it decoded last, for as long as the mailbox is open.
        async time() {
          await raw.run('EXAMINE INBOX');
          const literalOf = (answer: Buffer) => answer.subarray(answer.indexOf('\n') + 1).subarray(0, 50 * MiB);
          return runner(
            '',
            () => raw.run('UID FETCH 1 BINARY.PEEK[2]'),
            (answer) => check([literalOf(answer)]),
          ).time();
        },
      },
      runner(
        'the part',
        () => http.send(request),
        ({ body }) => check([body()]),
      ),
    ];
    const rows = await timeInTurns(runners, [0.4, 1.2]).finally(() => Promise.all([peer.logout(), raw.logOut()]));
    return {
      title: `A 50 MiB attachment, ${ROUNDS} rounds. Targets: at most 0.4 of ImapFlow, and 1.2 times raw.`,
      rows,
    };
  });
}

export function measureStalledDownload(server: MailServer): Promise<Table> {
  const { pieces } = messageWith(50 * MiB);
  return withGateway(server, 'http', async (gateway) => {
    const [idle, busy] = [restClient(gateway, 'idle'), restClient(gateway, 'stalled')];
    for (const rest of [idle, busy]) await rest.json('PUT', '/mail/INBOX/', pieces);
    const stalled = [await busy.open('GET', PART), await busy.open('GET', PART), await busy.open('GET', PART)];
    const flagging = (name: string, rest: typeof idle) => {
      let flags: string[] = [];
      const toggle = () => {
        flags = flags.length > 0 ? [] : ['\\Flagged'];
        return rest.json('PUT', '/mail/INBOX/1/flags', [Buffer.from(JSON.stringify({ flags }))]);
      };
      return runner(name, toggle, (answer) => assert.deepEqual(answer.flags, flags));
    };
    const rows = await timeInTurns(
      [flagging('an idle account', idle), flagging('with three stalled downloads', busy)],
      MOST_TIMES_IDLE,
      500,
    );
    for (const response of stalled) assert(!response.destroy().complete, 'A download was not stalled.');
    return {
      title: `A change of flags, 500 rounds. Target: at most ${MOST_TIMES_IDLE} times the idle account's time.`,
      rows,
    };
  });
}

export async function measureAttachmentMemory(server: MailServer): Promise<Table> {
  const { pieces, length, sha256 } = messageWith(500 * MiB);
  type Rest = ReturnType<typeof restClient>;
  const upload = (headers: object) => async (rest: Rest) =>
    assert((await rest.json('PUT', '/mail/INBOX/', pieces, { ...headers })).uid);
  async function download(rest: Rest): Promise<void> {
    const [response, hash] = [await rest.open('GET', PART), createHash('sha256')];
    await sleep(3 * SECOND);
    for await (const chunk of response) hash.update(chunk);
    assert.equal(hash.digest('hex'), sha256);
  }
  async function growthIn(gateway: GatewayProcess, name: string, work: (rest: Rest) => Promise<void>): Promise<Row> {
    const rest = restClient(gateway, 'memory');
    await rest.json('GET', '/mail/');
    const before = gateway.residentMemory().now;
    await work(rest);
    return growthRow(name, before, gateway.residentMemory().peak);
  }

  const rows: Row[] = [];
  const works = {
    'up, by CATENATE': upload({}),
    'up, with its length': upload({ 'content-length': length }),
    down: download,
  };
  for (const [name, work] of Object.entries(works))
    rows.push(await withGateway(server, 'http', (gateway) => growthIn(gateway, name, work)));
  return {
    title: `The gateway's resident memory with a 500 MiB attachment. Target: growth under ${MOST_GROWTH / MiB} MiB.`,
    rows,
  };
}
