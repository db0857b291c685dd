import type { FastifyPluginAsync } from 'fastify';
import { Sleeper } from '../common/sleeper.js';
import { SECOND } from '../common/units.js';

const DEMO_WEBHOOK = '/demo/webhook';

const MAX_KEPT = 20;
const MAX_WAIT = 10 * SECOND;
const SHOWN_HEADERS = ['webhook-id', 'webhook-timestamp', 'webhook-signature'];

/** A webhook to try subscriptions with. GET shows the deliveries that it has not shown before, or waits for one. */
export const demoReceiver: FastifyPluginAsync = async (app) => {
  const unseen: string[] = [];
  const waiting = new Set<Sleeper>();
  const wakeAll = () => {
    for (const sleeper of waiting) sleeper.wakeUp();
  };
  app.addHook('preClose', async () => wakeAll());
  // The signature covers the body's exact bytes.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'string' }, (_request, body, done) => done(null, body));

  app.post(DEMO_WEBHOOK, ({ headers, body }, reply) => {
    unseen.push(`${SHOWN_HEADERS.map((name) => `${name}: ${headers[name] ?? ''}\n`).join('')}${body ?? ''}\n`);
    if (unseen.length > MAX_KEPT) unseen.shift();
    wakeAll();
    return reply.code(204).send();
  });

  app.get(DEMO_WEBHOOK, { exposeHeadRoute: false }, async (_request, reply) => {
    if (unseen.length === 0) {
      const sleeper = new Sleeper();
      waiting.add(sleeper);
      await sleeper.sleep(MAX_WAIT);
      waiting.delete(sleeper);
    }
    const shown = unseen.splice(0).join('\n') || 'No delivery has arrived.\n';
    return reply.type('text/plain; charset=utf-8').header('cache-control', 'no-store').send(shown);
  });
};
