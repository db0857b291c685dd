import Type from 'typebox';
import type { Gateway } from '../../gateway.js';
import { BYTES, content, problems, type TypedApp } from '../http/schemas.js';
import type { Metrics } from './metrics.js';

// Probes come every few seconds, and would fill the log.
const probe = <Response>(operationId: string, summary: string, response: Response) => ({
  logLevel: 'warn' as const,
  schema: { tags: ['Service'], operationId, summary, security: [], response },
});

const Fine = Type.Object({ status: Type.Literal('ok') }, { description: 'The check passed.' });

export function addHealthRoutes(app: TypedApp, { store, settings }: Gateway, metrics: Metrics): void {
  app.get('/healthz', probe('checkHealth', 'Liveness', { 200: Fine }), () => ({ status: 'ok' as const }));

  app.get(
    '/readyz',
    probe('checkReadiness', 'Readiness, which needs Redis too', { 200: Fine, ...problems(503) }),
    async () => {
      // Uses a write, so that a read-only Redis replica fails the check.
      await store.renew('ready', 1);
      return { status: 'ok' as const };
    },
  );

  if (!settings.metrics) return;
  const response = { 200: content("In Prometheus's text format.", 'text/plain', BYTES) };
  app.get('/metrics', probe('getMetrics', 'Counts and latencies', response), async (_request, reply) =>
    reply.type(metrics.registry.contentType).send(await metrics.scrape()),
  );
}
