import { expect, inject, it } from 'vitest';
import { listen } from '../support/events.js';
import { startFrailLink } from '../support/frail-link.js';
import { startGateway } from '../support/gateway.js';
import { basic } from '../support/http.js';
import { accountWith, deliver, message } from '../support/mail.js';

it('tells only the streams that ask when the mail server goes and comes back', async () => {
  const way = await startFrailLink(`imaps://127.0.0.1:${inject('dovecot').imapsPort}`);
  const [{ url }, { user, direct }] = [await startGateway({ imap: way.url, pollInterval: '1s' }), await accountWith()];
  const options = { headers: { authorization: basic(user, 'secret') } };
  const streams = [
    await listen(`${url}/events?outages=true`, options),
    await listen(`${url}/events?outages=true`, options, 'WebSocket'),
  ];
  const other = await listen(`${url}/events`, options);
  const poller = await listen(`${url}/events?outages=true`, options, 'long polls');
  expect([await other.next(), await poller.next(), poller.heard]).toEqual([['ready'], ['ready'], []]);
  // A poll that begins during the outage is refused.
  poller.close();
  const heard = () => streams.map((stream) => stream.heard.map(({ type, reachable }) => reachable ?? type));
  const expectHeard = (...events) => expect.poll(heard, { timeout: 15_000 }).toEqual([events, events]);

  await expectHeard('ready', true);
  way.refuse(/^/);
  await expectHeard('ready', true, false);
  expect(new Set(streams[0].heard.map(({ id }) => id)).size).toBe(1);
  way.refuse();
  await expectHeard('ready', true, false, true);
  await deliver(direct, [message('After')]);
  await expectHeard('ready', true, false, true, 'added');
  expect(await other.next()).toEqual(['added INBOX 1 After']);
});
