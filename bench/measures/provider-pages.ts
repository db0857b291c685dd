import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { inChunks } from '../../src/common/lists.js';
import { PASSWORD } from '../../test/support/dovecot.js';
import { gmail } from '../../test/support/profiles/gmail.js';
import { startProxy } from '../../test/support/profiles/proxy.js';
import { withGateway } from '../support/gateway-process.js';
import { ImapClient } from '../support/imap-client.js';
import type { MailServer } from '../support/mail-server.js';
import { restClient } from '../support/rest-client.js';
import { direct } from '../support/routes.js';
import type { Row, Table } from '../support/table.js';

const MESSAGES = 100_000;
// A fifth of all UIDs is expunged, so that no list of them is a short range.
const APPENDED = MESSAGES * 1.25;
const MOST_BYTES = 200_000;
const PAGES = { 'sort=-date': '/mail/INBOX/?sort=-date', threads: '/mail/INBOX/threads' };

const hashOf = (number: number) => createHash('sha256').update(`${number}`).digest();
const idOf = (number: number) => `<CA${hashOf(number).toString('base64url')}@mail.orchard.example>`;
const personOf = (number: number) => `"Grower Number ${number}" <grower.${number}@orchard${number % 40}.example>`;

/** Conversations have 1 to 8 messages, which lie 7 apart. Dates are out of order by up to a day. */
function literalOf(number: number): string {
  const random = hashOf(number).readUInt32BE();
  const block = Math.floor(number / 56) * 56 + (number % 7);
  const length = 2 ** (hashOf(block).readUInt8() % 4);
  const depth = ((number - block) / 7) % length;
  const ancestors = Array.from({ length: depth }, (_, index) => idOf(number - 7 * (depth - index)));
  const headers = [
    `Date: ${new Date(1.5e12 + number * 1e6 + (random % 86_400) * 1000).toUTCString()}`,
    `From: ${personOf(random % 900)}`,
    `To: ${personOf(1)}, ${personOf(random % 700)}`,
    `Cc: ${personOf(random % 500)}`,
    `Subject: ${depth > 0 ? 'Re: ' : ''}Delivery ${number - 7 * depth} of lemons for the summer market, with prices`,
    `Message-ID: ${idOf(number)}`,
    ...(depth > 0 ? [`In-Reply-To: ${ancestors.at(-1)}`, `References: ${ancestors.join('\r\n ')}`] : []),
  ];
  const message = `${headers.join('\r\n')}\r\n\r\nHello.\r\n`;
  return `{${message.length}+}\r\n${message}`;
}

async function expunge(client: ImapClient, uids: number[]): Promise<void> {
  for (const some of inChunks(uids, 1000)) await client.run(`UID STORE ${some} +FLAGS.SILENT (\\Deleted)`);
  await client.run('EXPUNGE');
}

/** Returns the UIDs that are left. */
async function fill(client: ImapClient): Promise<number[]> {
  const uids = Array.from({ length: APPENDED }, (_, index) => index + 1);
  for (const some of inChunks(uids, 2500)) await client.run(`APPEND INBOX ${some.map(literalOf).join(' ')}`);
  const isKept = (uid: number) => uid % 5 !== hashOf(Math.ceil(uid / 5)).readUInt8() % 5;
  await client.run('SELECT INBOX');
  await expunge(
    client,
    uids.filter((uid) => !isKept(uid)),
  );
  return uids.filter(isKept);
}

export async function measureProviderPages(server: MailServer): Promise<Table> {
  const user = `pages-${randomUUID()}`;
  const client = await ImapClient.open(direct(server), user, PASSWORD);
  const uids = await fill(client);
  const proxy = await startProxy({ imapsPort: server.port, caFile: server.caFile }, gmail());
  const rows: Row[] = [];
  await withGateway({ port: proxy.imapsPort, caFile: server.caFile }, 'http', async (gateway) => {
    const rest = restClient(gateway, user);
    for (const [index, [listing, first]] of Object.entries(PAGES).entries()) {
      let path = first;
      async function measure(page: string): Promise<void> {
        const hasTarget = path !== first;
        const { bytesDown, commands } = await proxy.during(async () => {
          const { messages, threads, matched, next } = await rest.json('GET', path);
          assert.equal((messages ?? threads).length, 50);
          if (messages) assert.equal(matched, MESSAGES);
          path = next;
        });
        const cells = { listing, page, commands: `${commands.length}`, download: `${Math.ceil(bytesDown / 1000)} KB` };
        rows.push({ cells, meetsTarget: hasTarget ? bytesDown <= MOST_BYTES : undefined });
      }
      await measure('first');
      await measure('second');
      await client.run(`APPEND INBOX ${literalOf(APPENDED + 1 + index)}`);
      await expunge(client, uids.splice(MESSAGES / 2, 1));
      await measure('third, after a new message and an expunge');
    }
  }).finally(proxy.stop);
  await client.logOut();
  return {
    title: `Upstream traffic for pages of ${MESSAGES} messages on the Gmail profile. Target: a later page at most 200 KB.`,
    rows,
  };
}
