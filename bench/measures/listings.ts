import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { PASSWORD } from '../../test/support/dovecot.js';
import { withGateway } from '../support/gateway-process.js';
import { ImapClient } from '../support/imap-client.js';
import type { MailServer } from '../support/mail-server.js';
import { restClient } from '../support/rest-client.js';
import { direct } from '../support/routes.js';
import type { Table } from '../support/table.js';
import { basicAuth, httpRequest, ThinHttpClient } from '../support/thin-http.js';
import { ThinImapClient } from '../support/thin-imap.js';
import { ROUNDS, runner, timeInTurns } from '../support/turns.js';

const DISTINCT = 1000;
const SUMMARIES = 10_000;
const MOST_TIMES_ALLMSGS = 2;
const MOST_TIMES_SMALL = 1.5;

/** Every fourth has encoded words in its subject and its sender's name. */
function sample(number: number): string {
  const encoded = (text: string) =>
    number % 4 ? text : `=?utf-8?B?${Buffer.from(`${text} été`).toString('base64')}?=`;
  return [
    `From: ${encoded(`Stand ${number % 97}`)} <stand${number % 97}@example.com>`,
    'To: Market Office <office@example.com>, stalls@example.com',
    `Subject: ${encoded(`Order ${number} of lemons`)}`,
    `Date: ${new Date(Date.UTC(2026, 0, 1) + number * 3_600_000).toUTCString()}`,
    `Message-ID: <${number}@example.com>`,
    '',
    'Twelve crates, by Thursday.\r\n',
  ].join('\r\n');
}

/** Gives the user, whose INBOX has copies of a thousand different messages. */
export async function accountOf(server: MailServer, count: number): Promise<string> {
  const user = `holds-${count}-${randomUUID()}`;
  const client = await ImapClient.open(direct(server), user, PASSWORD);
  const literals = Array.from({ length: DISTINCT }, (_, index) => `{${sample(index).length}+}\r\n${sample(index)}`);
  await client.run(`APPEND INBOX ${literals.join(' ')}`);
  await client.run('SELECT INBOX');
  for (let held = DISTINCT; held < count; held *= 2) await client.run(`COPY 1:${Math.min(held, count - held)} INBOX`);
  await client.logOut();
  return user;
}

export async function measureSummaries(server: MailServer): Promise<Table> {
  const user = await accountOf(server, SUMMARIES);
  const [peer, raw] = [await server.connect(user), await ThinImapClient.open(server, user)];
  await peer.mailboxOpen('INBOX', { readOnly: true });
  const items = { uid: true, flags: true, size: true, internalDate: true, envelope: true };
  const check = (subjects: unknown[]) =>
    assert.deepEqual([subjects.length, subjects[4]], [SUMMARIES, 'Order 4 of lemons été']);

  const rows = await withGateway(server, 'http', (gateway) => {
    const [http, request] = [new ThinHttpClient(gateway), httpRequest('GET', '/mail/INBOX/allmsgs', basicAuth(user))];
    const runners = [
      runner(
        'ImapFlow',
        () => peer.fetchAll('1:*', items),
        (all) => check(all.map(({ envelope }) => envelope?.subject)),
      ),
      runner(
        'raw',
        () => raw.run('UID FETCH 1:* (UID FLAGS MODSEQ RFC822.SIZE INTERNALDATE ENVELOPE)'),
        (answer) => assert.equal(`${answer}`.split('ENVELOPE').length - 1, SUMMARIES),
      ),
      runner(
        'allmsgs',
        () => http.send(request),
        ({ body }) => check(JSON.parse(`${body()}`).messages.map(({ subject }: { subject: string }) => subject)),
      ),
    ];
    return timeInTurns(runners, [0.4, 1.5]);
  }).finally(() => Promise.all([peer.logout(), raw.logOut()]));
  return {
    title: `${SUMMARIES} summaries, ${ROUNDS} rounds. Targets: at most 0.4 of ImapFlow, and 1.5 times raw.`,
    rows,
  };
}

export async function measurePropfind(server: MailServer): Promise<Table> {
  const user = await accountOf(server, SUMMARIES);
  const rows = await withGateway(server, 'http', (gateway) => {
    const http = new ThinHttpClient(gateway);
    function listing(name: string, method: string, path: string) {
      const request = httpRequest(method, path, { ...basicAuth(user), depth: '1' });
      return runner(
        name,
        () => http.send(request),
        ({ body }) => assert.equal(`${body()}`.split('of lemons').length - 1, SUMMARIES),
      );
    }
    const runners = [
      listing('allmsgs', 'GET', '/mail/INBOX/allmsgs'),
      listing('PROPFIND, all properties', 'PROPFIND', '/dav/INBOX/'),
    ];
    return timeInTurns(runners, MOST_TIMES_ALLMSGS);
  });
  return {
    title: `${SUMMARIES} messages, ${ROUNDS} rounds. Target: at most ${MOST_TIMES_ALLMSGS} times allmsgs.`,
    rows,
  };
}

export async function measureFirstPage(server: MailServer): Promise<Table> {
  const users = new Map<number, string>();
  for (const count of [1000, 100_000]) users.set(count, await accountOf(server, count));
  const rows = await withGateway(server, 'http', (gateway) => {
    const runners = [...users].map(([count, user]) =>
      runner(
        `of ${count} messages`,
        () => restClient(gateway, user).json('GET', '/mail/INBOX/'),
        ({ messages }) => assert.deepEqual([messages.length, messages[0].uid], [50, count]),
      ),
    );
    return timeInTurns(runners, MOST_TIMES_SMALL, 500);
  });
  return {
    title: `The first page of a mailbox, 500 rounds. Target: at most ${MOST_TIMES_SMALL} times the small one's.`,
    rows,
  };
}
