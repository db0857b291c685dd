import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Webhook } from 'standardwebhooks';
import { SECOND } from '../../../src/common/units.js';
import { watchForOtherMarks } from '../marks.js';
import type { Action, Visit } from '../visit.js';

const DELIVERY_TIMEOUT = 45 * SECOND;

interface Delivery {
  id: string;
  events: { type: string; uid?: number; message?: { subject: string } }[];
}

/** `received` gives the deliveries so far. A new letter must be in exactly one, apart from repeats of that one. */
async function subscribe(visit: Visit, target: object, received: (secret: string) => Delivery[]): Promise<void> {
  const json = { ...target, mailboxes: ['INBOX'], events: ['added'], include: 'summary' };
  const { id, secret } = (await visit.expect(201, 'POST', '/subscriptions', { json })).json<Record<string, string>>();
  const path = `/subscriptions/${id}`;
  try {
    const stored = await visit.append();
    const findEvents = () =>
      [...new Map(received(secret).map((delivery) => [delivery.id, delivery.events])).values()]
        .flat()
        .filter(({ uid }) => uid === stored.uid);
    for (const end = Date.now() + DELIVERY_TIMEOUT; findEvents().length === 0 && Date.now() < end; ) await sleep(100);
    await visit.expect(200, 'PATCH', path, { json: {} });
    assert.equal((await visit.get<{ state: string }>(path)).state, 'active');
    assert.deepEqual(
      findEvents().map(({ type, message }) => [type, message?.subject]),
      [['added', stored.subject]],
    );
    watchForOtherMarks(visit.user.mark, 'a subscription')(Buffer.from(JSON.stringify(received(secret))));
    visit.user.disposable.push(stored);
  } finally {
    await visit.expect(204, 'DELETE', path);
  }
  await visit.expect(404, 'GET', path);
}

export const subscribeByWebhook: Action = (visit) => {
  const { origin, calls } = visit.site.webhooks;
  const path = `/${visit.random.id()}`;
  return subscribe(visit, { webhook: { url: origin + path } }, (secret) =>
    calls
      .filter((call) => call.path === path)
      .map(({ headers, body }) => ({
        ...(new Webhook(secret).verify(body, headers as Record<string, string>) as Delivery),
        id: `${headers['webhook-id']}`,
      })),
  );
};

export const subscribeByWebPush: Action = async (visit) => {
  const { vapidPublicKey } = await visit.get<{ vapidPublicKey: string }>('/.well-known/lemonade');
  const { subscription, messages } = visit.site.pushService.subscribe(vapidPublicKey);
  await subscribe(visit, { webPush: subscription }, () => messages.map(({ payload }) => payload));
};
