import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { PASSWORD } from '../../test/support/dovecot.js';
import { type Served, withGateway } from '../support/gateway-process.js';
import { ImapClient } from '../support/imap-client.js';
import type { MailServer } from '../support/mail-server.js';
import { withPeer } from '../support/peer-process.js';
import { restClient } from '../support/rest-client.js';
import { direct } from '../support/routes.js';
import type { Table } from '../support/table.js';
import { runner, timeInTurns } from '../support/turns.js';

const STORIES = 60;
const ROUNDS = 100;
const each = (write: (number: number) => string) => Array.from({ length: STORIES }, (_, n) => write(n)).join('\r\n');

const story = (number: number) => `<table class="story s${number}" width="100%"><tr>
<td style="padding:12px 24px;font-family:Arial, sans-serif"><img src="https://example.com/${number}.png" width="120"></td>
<td style="padding:${number}px 8px;color:#333333"><h2>Harvest ${number}</h2><p>${'The lemons are ripe early. '.repeat(8)}</p>
<a class="button" href="https://example.com/stories/${number}">Read on</a></td></tr></table>`;

const NEWSLETTER = `From: orchard@example.com
To: ann@example.org
Subject: Spring news
MIME-Version: 1.0
Content-Type: text/html; charset=utf-8

<html><head><style>body { margin: 0; background: #eeeeee } .story p { margin: 0 0 8px; line-height: 1.4 }
a.button { color: #ffffff; background: #007700; padding: 8px } @media (max-width: 600px) { td { display: block } }
${each((number) => `.s${number} h2 { color: #1020${number + 10}; font-size: 20px }`)}
</style></head><body>${each(story)}</body></html>
`.replace(/\r?\n/g, '\r\n');

export async function measureNewsletter(server: MailServer): Promise<Table> {
  const user = `newsletter-${randomUUID()}`;
  const client = await ImapClient.open(direct(server), user, PASSWORD);
  await client.run(`APPEND INBOX {${NEWSLETTER.length}+}\r\n${NEWSLETTER}`);
  await client.logOut();
  const reading = (name: string, served: Served) =>
    runner(
      name,
      () => restClient(served, user).json('GET', '/mail/INBOX/1', [], { accept: 'application/json' }),
      ({ html, text }) =>
        assert.deepEqual(
          [html, text].map((form) => form.split('Read on').length - 1),
          [STORIES, STORIES],
        ),
    );
  const rows = await withPeer('mailparser-server', [server.port, server.caFile, user], (peer) =>
    withGateway(server, 'http', (gateway) =>
      timeInTurns([reading('mailparser', peer), reading('gateway', gateway)], 1, ROUNDS),
    ),
  );
  const size = Math.round(NEWSLETTER.length / 1024);
  return { title: `The JSON of a newsletter of ${size} KiB, ${ROUNDS} rounds. Target: no slower than the peer.`, rows };
}
