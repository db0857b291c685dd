import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, SECOND } from '../../src/common/units.js';
import { startWebhookReceiver } from '../../test/support/receivers.js';
import { type Served, withGateway } from '../support/gateway-process.js';
import type { MailServer } from '../support/mail-server.js';
import { restClient } from '../support/rest-client.js';
import { quantile, type Table } from '../support/table.js';

const MAX_DELAY_MS = 50;
const DELIVERIES = 25;
const MAX_BYTES_EACH = 150 * KiB;
// The first subscriptions also pay for loading and compiling code.
const WARM_UP = 50;
const SUBSCRIPTIONS = 500;
const AT_ONCE = 10;
// Longer than --spare-timeout.
const SETTLING_TIME = 12 * SECOND;

type Receiver = Awaited<ReturnType<typeof startWebhookReceiver>>;

async function withReceiver<Result>(server: MailServer, use: (gateway: Served, receiver: Receiver) => Promise<Result>) {
  const receiver = await startWebhookReceiver();
  const flags = ['--push-targets', receiver.origin];
  return withGateway(server, 'http', (gateway) => use(gateway, receiver), flags).finally(receiver.close);
}

function subscribe(gateway: Served, user: string, { url }: Receiver) {
  const body = Buffer.from(JSON.stringify({ webhook: { url } }));
  return restClient(gateway, user).json('POST', '/subscriptions', [body], { 'content-type': 'application/json' });
}

export async function measurePushDelay(server: MailServer): Promise<Table> {
  const [writer, idler] = [await server.connect('subscriber'), await server.connect('subscriber')];
  await idler.mailboxOpen('INBOX');
  const idling = idler.idle();
  const delays = await withReceiver(server, async (gateway, receiver) => {
    const arrivals = new EventEmitter();
    receiver.respond = ({ body }) => {
      if (body.includes('"added"')) arrivals.emit('added');
      return 204;
    };
    const { secret } = await subscribe(gateway, 'subscriber', receiver);
    const samples: number[] = [];
    for (let round = 0; round < DELIVERIES; round++) {
      await sleep(200);
      const signal = AbortSignal.timeout(10 * SECOND);
      const heard = [once(idler, 'exists', { signal }), once(arrivals, 'added', { signal })];
      const times = Promise.all(heard.map((news) => news.then(() => performance.now())));
      await writer.append('INBOX', 'Subject: News\r\n\r\nHello.\r\n');
      const [byIdle, byWebhook] = await times;
      samples.push(byWebhook - byIdle);
    }
    const events = receiver.verified(secret).flatMap(({ events }) => events);
    assert.equal(events.filter(({ type }) => type === 'added').length, DELIVERIES);
    return samples;
  });
  await Promise.all([writer.logout(), idler.logout(), idling]);
  const at = (fraction: number) => `${quantile(delays, fraction).toFixed(1)} ms`;
  return {
    title: `How much later than a direct IDLE client a webhook hears of new mail: at most ${MAX_DELAY_MS} ms in the median`,
    rows: [
      { cells: { least: at(0), median: at(0.5), most: at(1) }, meetsTarget: quantile(delays, 0.5) <= MAX_DELAY_MS },
    ],
  };
}

/** Established connections to this port, as Linux lists them. */
function connectionsTo(port: number): number {
  const peer = `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')} 01 `;
  return readFileSync('/proc/net/tcp', 'latin1').split(peer).length - 1;
}

export async function measurePushIdle(server: MailServer): Promise<Table> {
  const others = connectionsTo(server.port);
  const { bytes, connections } = await withReceiver(server, async (gateway, receiver) => {
    async function subscribeAccounts(prefix: string, count: number) {
      for (let done = 0; done < count; done += AT_ONCE)
        await Promise.all(
          Array.from({ length: AT_ONCE }, (_, index) => subscribe(gateway, `${prefix}${done + index}`, receiver)),
        );
    }
    await subscribeAccounts('early', WARM_UP);
    const before = gateway.residentMemory().now;
    await subscribeAccounts('away', SUBSCRIPTIONS);
    await sleep(SETTLING_TIME);
    return {
      bytes: (gateway.residentMemory().now - before) / SUBSCRIPTIONS,
      connections: (connectionsTo(server.port) - others) / (WARM_UP + SUBSCRIPTIONS),
    };
  });
  const row = (measure: string, each: string, meetsTarget: boolean) => ({ cells: { measure, each }, meetsTarget });
  return {
    title: `${SUBSCRIPTIONS} idle subscriptions, each of its own account. Targets: one upstream connection and at most ${MAX_BYTES_EACH / KiB} KiB.`,
    rows: [
      row('upstream connections', connections.toFixed(2), connections === 1),
      row('resident memory', `${(bytes / KiB).toFixed(0)} KiB`, bytes <= MAX_BYTES_EACH),
    ],
  };
}
