// `npm run bench` runs every benchmark, and `npm run bench -- NAME…` those named. See docs/performance.md.
import { availableParallelism, cpus } from 'node:os';
import { measureLimits } from './limits/run.js';
import { measureAccountSearch, measureAccountSearchMemory } from './measures/account-search.js';
import { measureAccountSync, measureAccountSyncMemory } from './measures/account-sync.js';

import { measureAttachment, measureAttachmentMemory, measureStalledDownload } from './measures/attachments.js';
import { measureCompression } from './measures/compression.js';
import { measureChanges, measureUpstreamCost } from './measures/extensions.js';
import { measureFarRequests } from './measures/far-requests.js';
import { measureFarServer } from './measures/far-server.js';
import { measureFetchTime } from './measures/fetch-time.js';
import { measureIdleTunnels } from './measures/idle-tunnels.js';
import { measureListening } from './measures/listening.js';
import { measureFirstPage, measurePropfind, measureSummaries } from './measures/listings.js';
import { measureLoad } from './measures/load.js';
import { measureMbox } from './measures/mbox.js';
import { measureNewsletter } from './measures/newsletter.js';
import { measureEventDelay, measureFootprint, measureForwarding, measurePostNoop } from './measures/nodes.js';
import { measureProviderPages } from './measures/provider-pages.js';
import { measurePushDelay, measurePushIdle } from './measures/push.js';
import { measurePushFaults } from './measures/push-faults.js';
import { measureForwardByReference } from './measures/sending.js';
import { measureSlowReader } from './measures/slow-reader.js';
import { measureStartup } from './measures/startup.js';
import { measureTenfold } from './measures/tenfold.js';
import { measureThreads, measureThreadsMemory } from './measures/threads.js';
import { measureTicket } from './measures/tickets.js';
import { measureWebSocketFetch, measureWebSocketNoop } from './measures/websocket.js';
import { measureMixedOverload } from './overload/mixed.js';
import { measureOverload } from './overload/run.js';
import { type MailServer, startMailServer } from './support/mail-server.js';
import { formatTable, type Table } from './support/table.js';

const BENCHMARKS: Record<string, (server: MailServer) => Promise<Table>> = {
  startup: measureStartup,
  load: measureLoad,
  'websocket-noop': measureWebSocketNoop,
  'websocket-fetch': measureWebSocketFetch,
  'post-noop': measurePostNoop,
  'far-server': measureFarServer,
  'far-requests': measureFarRequests,
  'account-search': measureAccountSearch,
  'account-search-memory': measureAccountSearchMemory,
  'idle-tunnels': measureIdleTunnels,
  fetch: (server) => measureFetchTime(server, 'http'),
  'fetch-https': (server) => measureFetchTime(server, 'https'),
  'slow-reader': measureSlowReader,
  summaries: measureSummaries,
  'first-page': measureFirstPage,
  compression: measureCompression,
  threads: measureThreads,
  'threads-memory': measureThreadsMemory,
  propfind: measurePropfind,
  mbox: measureMbox,
  newsletter: measureNewsletter,
  attachment: measureAttachment,
  ticket: measureTicket,
  'stalled-download': measureStalledDownload,
  'attachment-memory': measureAttachmentMemory,
  'forward-attachment': measureForwardByReference,
  changes: measureChanges,
  'account-sync': measureAccountSync,
  'account-sync-memory': measureAccountSyncMemory,
  'upstream-cost': measureUpstreamCost,
  'provider-pages': measureProviderPages,
  events: measureEventDelay,
  'push-delay': measurePushDelay,
  'push-idle': measurePushIdle,
  'provider-listening': measureListening,
  forwarding: measureForwarding,
  'push-faults': measurePushFaults,
  tenfold: measureTenfold,
  limits: measureLimits,
  overload: measureOverload,
  'overload-mixed': measureMixedOverload,
  footprint: measureFootprint,
};

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown !== undefined) {
  console.error(`${unknown} is no benchmark. There are: ${Object.keys(BENCHMARKS).join(', ')}.`);
  process.exit(2);
}

console.log(`${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}`);
const server = await startMailServer();
try {
  for (const [name, measure] of Object.entries(BENCHMARKS)) {
    if (asked.length > 0 && !asked.includes(name)) continue;
    const table = await measure(server);
    console.log(`\n${formatTable(table)}`);
    if (table.rows.some(({ meetsTarget }) => meetsTarget === false)) process.exitCode = 1;
  }
} finally {
  await server.stop();
}
