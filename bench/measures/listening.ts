import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { PASSWORD } from '../../test/support/dovecot.js';
import { microsoft } from '../../test/support/profiles/microsoft.js';
import { type ProfileProxy, startProxy } from '../../test/support/profiles/proxy.js';
import { type Served, withGateway } from '../support/gateway-process.js';
import { ImapClient } from '../support/imap-client.js';
import type { MailServer } from '../support/mail-server.js';
import { restClient } from '../support/rest-client.js';
import { direct } from '../support/routes.js';
import type { Row, Table } from '../support/table.js';
import { withWiretap } from '../support/wiretap.js';
import { accountOf } from './listings.js';

const POLL_MS = 250;
const POLLS = 40;
const MOST_COMMANDS = 12;
const MOST_BYTES = 20_000;
const MOST_DELAY_MS = 1000;

/** Each returns after `ready`, with the function that ends the listener. */
const CARRIERS = {
  async stream(gateway: Served, user: string) {
    const events = await restClient(gateway, user).open('GET', '/events');
    await once(events, 'data');
    return async () => void events.resume().destroy();
  },
  async 'long polls'(gateway: Served, user: string) {
    const headers = { accept: 'application/json', prefer: 'wait=1' };
    const poll = (more = {}) => restClient(gateway, user).json('GET', '/events', [], { ...headers, ...more });
    let [answer, isOver] = [await poll(), false];
    const polling = (async () => {
      while (!isOver) {
        answer = await poll({ 'last-event-id': answer.lastEventId });
        assert.deepEqual(answer.events, []);
      }
    })();
    return () => {
      isOver = true;
      return polling;
    };
  },
};

async function withFolders(server: MailServer, inInbox: number, folders: number, inEach: number): Promise<string> {
  const user = await accountOf(server, inInbox);
  const client = await ImapClient.open(direct(server), user, PASSWORD);
  await client.run('SELECT INBOX');
  for (let number = 0; number < folders; number++) {
    await client.run(`CREATE box${number}`);
    // The first STATUS makes Dovecot build the mailbox's index, as a mailbox in use has long had.
    await client.run(inEach > 0 ? `COPY 1:${inEach} box${number}` : `STATUS box${number} (MESSAGES UIDNEXT)`);
  }
  await client.logOut();
  return user;
}

function quietCost(server: MailServer, proxy: ProfileProxy, user: string, carrier: keyof typeof CARRIERS) {
  async function measure(gateway: Served): Promise<Row> {
    const before = proxy.traffic.bytesDown;
    const end = await CARRIERS[carrier](gateway, user);
    const toStart = proxy.traffic.bytesDown - before;
    const { commands, bytesDown } = await proxy.during(() => sleep(POLLS * POLL_MS));
    await end();
    const [count, bytes] = [commands.length / POLLS, bytesDown / POLLS];
    const result = `${count.toFixed(1)} commands and ${(bytes / 1000).toFixed(1)} KB a poll, after ${(toStart / 1000).toFixed(0)} KB to start`;
    return {
      cells: { listener: `quiet, by ${carrier}`, result },
      meetsTarget: count <= MOST_COMMANDS && bytes <= MOST_BYTES,
    };
  }
  return withGateway({ ...server, port: proxy.imapsPort }, 'http', measure, ['--poll-interval', `${POLL_MS}ms`]);
}

async function firstMail(server: MailServer, proxy: ProfileProxy): Promise<Row> {
  const user = await withFolders(server, 1000, 999, 0);
  const writer = await server.connect(user);
  async function measure(gateway: Served): Promise<Row> {
    const start = performance.now();
    const events = await restClient(gateway, user).open('GET', '/events');
    const ready = performance.now() - start;
    events.on('data', (chunk) => chunk.includes('event: added') && events.emit('added'));
    await Promise.all([
      once(events, 'added', { signal: AbortSignal.timeout(60_000) }),
      writer.append('INBOX', 'Subject: News\r\n\r\nHello.\r\n'),
    ]);
    const added = performance.now() - start;
    events.destroy();
    const result = `ready after ${ready.toFixed(0)} ms, and INBOX's new mail after ${added.toFixed(0)} ms`;
    return { cells: { listener: 'new, on 1,000 mailboxes 20 ms away', result }, meetsTarget: added <= MOST_DELAY_MS };
  }
  return withWiretap({ ...server, port: proxy.imapsPort }, (far) => withGateway(far, 'http', measure), 20).finally(() =>
    writer.logout(),
  );
}

export async function measureListening(server: MailServer): Promise<Table> {
  const proxy = await startProxy({ imapsPort: server.port, caFile: server.caFile }, microsoft());
  try {
    const user = await withFolders(server, 30_000, 40, 1500);
    const rows = [
      await quietCost(server, proxy, user, 'stream'),
      await quietCost(server, proxy, user, 'long polls'),
      await firstMail(server, proxy),
    ];
    const quiet = `30,000 messages and 40 folders of 1,500, over the first ${POLLS} polls`;
    const targets = `at most ${MOST_COMMANDS} commands and ${MOST_BYTES / 1000} KB a poll; new mail within ${MOST_DELAY_MS} ms of connecting`;
    return { title: `Listening on the Microsoft 365 profile. Quiet: ${quiet}. Targets: ${targets}.`, rows };
  } finally {
    proxy.stop();
  }
}
