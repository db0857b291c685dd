import { once } from 'node:events';
import { get, type IncomingMessage, type ServerResponse } from 'node:http';
import { json } from 'node:stream/consumers';
import type { Peer } from '../../cluster/nodes.js';
import { SECOND } from '../../common/units.js';
import type { Gateway } from '../../gateway.js';
import { AggregatorRegistry, type Registry } from './prom-client.js';

const TIMEOUT_MS = 2 * SECOND;
const PATH = '/worker-metrics/';

/** A scrape of a shared port reaches any one worker, which therefore answers for all of them. */
export class WorkerMetrics {
  constructor(
    private readonly registry: Registry,
    private readonly gateway: Gateway,
  ) {}

  /** A sibling that does not answer is left out. */
  async scrape(siblings: Peer[]): Promise<string> {
    const report = this.gateway.background.reporter('read-worker-metrics');
    const all = await Promise.all([this.#own(), ...siblings.map((peer) => this.#fetch(peer).catch(report))]);
    return AggregatorRegistry.aggregate(all.filter((each) => Array.isArray(each))).metrics();
  }

  /** Answers a sibling's request for this worker's metrics. False for any other request. */
  readonly serve = ({ url = '' }: IncomingMessage, response: ServerResponse): boolean => {
    const { sealer, nodes, background } = this.gateway;
    if (!url.startsWith(PATH) || !sealer.recognises(url.slice(PATH.length), 'metrics 1', nodes.id)) return false;
    const answered = this.#own().then((own) => response.end(JSON.stringify(own)));
    background.run('send-worker-metrics', answered);
    return true;
  };

  async #own(): Promise<object[]> {
    return (await this.registry.getMetricsAsJSON()).map((metric) => ({
      ...metric,
      // The label keeps every series apart, so there is nothing to add up.
      aggregator: 'first',
      values: metric.values.map((each) => ({ ...each, labels: { ...each.labels, worker: process.pid } })),
    }));
  }

  async #fetch({ id, url }: Peer): Promise<unknown> {
    const signature = this.gateway.sealer.fingerprint('metrics 1', id);
    const request = get(url + PATH + signature, { agent: false, signal: AbortSignal.timeout(TIMEOUT_MS) });
    // An error also fails the wait for the response, or the reading of it.
    request.on('error', () => {});
    const [response] = await once(request, 'response');
    return json(response);
  }
}
