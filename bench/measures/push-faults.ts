import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { ImapFlow } from 'imapflow';
import { MINUTE, SECOND } from '../../src/common/units.js';
import { PASSWORD, startDovecot } from '../../test/support/dovecot.js';
import { freePort, startDaemon } from '../../test/support/processes.js';
import { startWebhookReceiver } from '../../test/support/receivers.js';
import { startRedis } from '../../test/support/redis.js';
import type { Table } from '../support/table.js';

const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const USER = 'subscriber';
const MESSAGES = 1000;
const SPACING_MS = 25;
const MAX_TAKEOVER = 15 * SECOND;
const PATIENCE = 2 * MINUTE;

type Dovecot = Awaited<ReturnType<typeof startDovecot>>;
type Receiver = Awaited<ReturnType<typeof startWebhookReceiver>>;
type Stop = () => unknown;

interface Delivery {
  id: string;
  events: { type: string; uid: number; message?: { subject: string } }[];
}

async function until(what: string, isDone: () => boolean | Promise<boolean>): Promise<void> {
  for (const deadline = Date.now() + PATIENCE; !(await isDone()); await sleep(100))
    if (Date.now() > deadline) throw new Error(`Waited in vain for ${what}.`);
}

async function startNode(flags: string[]) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const start = () => startDaemon(process.execPath, [COMMAND, '--port', `${port}`, ...flags], port);
  let daemon = await start();
  return {
    url,
    kill: () => daemon.stop('SIGKILL'),
    async start() {
      daemon = await start();
    },
    isWatching: async () => /^lemonade_subscriptions 1$/m.test(await (await fetch(`${url}/metrics`)).text()),
  };
}

async function connectWriter({ imapsPort: port, caFile }: Dovecot): Promise<ImapFlow> {
  const [auth, tls] = [{ user: USER, pass: PASSWORD }, { ca: readFileSync(caFile) }];
  const writer = new ImapFlow({ host: '127.0.0.1', port, secure: true, auth, tls, logger: false });
  await writer.connect();
  return writer;
}

async function subscribe(nodeUrl: string, { url }: Receiver): Promise<string> {
  const answer = await fetch(`${nodeUrl}/subscriptions`, {
    method: 'POST',
    headers: { authorization: `Basic ${btoa(`${USER}:${PASSWORD}`)}` },
    body: JSON.stringify({ webhook: { url }, include: 'summary' }),
  });
  if (answer.status !== 201) throw new Error(await answer.text());
  return ((await answer.json()) as { secret: string }).secret;
}

/** Every third call fails. Every other one of those has been acted on, as when only the answer is lost. */
function failOften(receiver: Receiver): Map<string, Delivery['events']> {
  const accepted = new Map<string, Delivery['events']>();
  receiver.respond = ({ headers, body }, response) => {
    const [turn, id] = [receiver.calls.length % 6, `${headers['webhook-id']}`];
    if (turn === 3) return 500;
    if (!accepted.has(id)) accepted.set(id, JSON.parse(`${body}`).events);
    if (turn !== 0) return 204;
    response.destroy();
    return undefined;
  };
  return accepted;
}

async function runTrial(stops: Stop[]) {
  const dovecot = await startDovecot();
  stops.push(dovecot.stop);
  const redis = await startRedis('appendonly yes');
  stops.push(redis.stop);
  const receiver = await startWebhookReceiver();
  stops.push(receiver.close);
  const flags = [
    ...['--imap', `imaps://127.0.0.1:${dovecot.imapsPort}`, '--ca', dovecot.caFile],
    ...['--redis', redis.url, '--secret', 'push-faults', '--push-targets', receiver.origin],
  ];
  const [one, other] = await Promise.all([startNode(flags), startNode(flags)]);
  stops.push(one.kill, other.kill);
  const accepted = failOften(receiver);
  const secret = await subscribe(one.url, receiver);
  let writer = await connectWriter(dovecot);
  stops.push(() => writer.close());

  let written = 0;
  async function writeUpTo(count: number): Promise<void> {
    for (; written < count; await sleep(SPACING_MS))
      await writer.append('INBOX', `Subject: ${++written}\r\n\r\nHello.\r\n`);
  }
  const takeovers: number[] = [];
  /** A takeover lasts from the kill to the survivor's first call to the receiver. */
  async function killWatchingNode(): Promise<void> {
    await until('a watching node', async () => (await one.isWatching()) || other.isWatching());
    const victim = (await one.isWatching()) ? one : other;
    await victim.kill();
    const killedAt = performance.now();
    // A call that was already on its way does not count.
    await sleep(100);
    const calls = receiver.calls.length;
    await until('a takeover', () => receiver.calls.length > calls);
    takeovers.push(performance.now() - killedAt);
    await victim.start();
  }
  async function killAllNodes(): Promise<void> {
    await Promise.all([one.kill(), other.kill()]);
    await Promise.all([one.start(), other.start()]);
  }

  await writeUpTo(80);
  await Promise.all([writeUpTo(330), killWatchingNode()]);
  await Promise.all([writeUpTo(450), redis.restart(() => sleep(SECOND))]);
  await writer.logout();
  await dovecot.restart();
  writer = await connectWriter(dovecot);
  await writeUpTo(520);
  await Promise.all([writeUpTo(770), killWatchingNode()]);
  await Promise.all([writeUpTo(MESSAGES), killAllNodes()]);
  await until('the last message', () => [...accepted.values()].flat().some(({ uid }) => uid === MESSAGES));
  return { events: [...accepted.values()].flat(), calls: receiver.verified(secret) as Delivery[], takeovers };
}

export async function measurePushFaults(): Promise<Table> {
  const stops: Stop[] = [];
  const { events, calls, takeovers } = await runTrial(stops).finally(async () => {
    for (const stop of stops.reverse()) await stop();
  });
  const inPlace = events.filter(({ uid, message }, index) => uid === index + 1 && message?.subject === `${uid}`).length;
  const extents = new Set(calls.map(({ id, events }) => `${id} ${events.map(({ type, uid }) => type + uid)}`));
  const ids = new Set(calls.map(({ id }) => id));
  const row = (measure: string, result: number | string, meetsTarget?: boolean) => ({
    cells: { measure, result: `${result}` },
    meetsTarget,
  });
  const seconds = takeovers.map((each) => `${(each / SECOND).toFixed(1)} s`).join(', ');
  return {
    title: `${MESSAGES} messages arrive while nodes are killed, Redis and Dovecot restart, and the receiver fails a third of its calls. Target: a receiver that drops repeated ids has each message once, in order.`,
    rows: [
      row('messages in order, with their summary', inPlace, inPlace === MESSAGES),
      row('other events', events.length - inPlace, events.length === inPlace),
      row('calls with a valid signature', calls.length),
      row('repeats among them', calls.length - ids.size),
      row('ids that stood for different events', extents.size - ids.size, extents.size === ids.size),
      row('from a kill to the next call', seconds, Math.max(...takeovers) <= MAX_TAKEOVER),
    ],
  };
}
