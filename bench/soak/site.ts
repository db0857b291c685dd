import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { startOAuthDovecot, startOAuthProvider } from '../../test/support/oauth.js';
import { runProgram } from '../../test/support/processes.js';
import { startPushService, startWebhookReceiver } from '../../test/support/receivers.js';
import { startRedis } from '../../test/support/redis.js';
import { type Delivery, startSink } from '../../test/support/submission.js';
import { type Link, startLink } from './faults/link.js';
import { type NodeProcess, startNode } from './node-process.js';

/** Its users reach Dovecot through links that can be cut. */
export const FAULTY_DOMAIN = 'faulty.example';

const NO_USERS_KICKED = 68;

export interface Site {
  nodes: NodeProcess[];
  imapsPort: number;
  certificate: string;
  deliveries: Delivery[];
  provider: Awaited<ReturnType<typeof startOAuthProvider>>;
  webhooks: Awaited<ReturnType<typeof startWebhookReceiver>>;
  pushService: Awaited<ReturnType<typeof startPushService>>;
  /** From the nodes to Dovecot, and from Dovecot to the sink. */
  links: Record<'imap' | 'smtp' | 'relay', Link>;
  /** Has Dovecot end all connections of a user. */
  kick(address: string): Promise<void>;
}

/** Two nodes on Redis and Dovecot, which relays to a sink, for as long as `use` takes. */
export async function withSite<Result>(use: (site: Site) => Promise<Result>): Promise<Result> {
  const running: { stop(): unknown }[] = [];
  async function started<Server extends (typeof running)[0]>(starting: Promise<Server>): Promise<Server> {
    const server = await starting;
    running.unshift(server);
    return server;
  }
  try {
    const { port, deliveries } = await started(startSink());
    const relay = await started(startLink(() => connect(port, '127.0.0.1'), new RegExp(`FROM:<\\w+@${FAULTY_DOMAIN}`)));
    const provider = await started(startOAuthProvider());
    const dovecot = await started(startOAuthDovecot(provider.url, relay.port));
    const { imapsPort, smtpsPort, caFile, directory, options } = dovecot;
    const certificate = readFileSync(caFile, 'utf8');
    const linkTo = (port: number) => started(startLink(() => connectTls(port, '127.0.0.1', { ca: certificate })));
    const links = { imap: await linkTo(imapsPort), smtp: await linkTo(smtpsPort), relay };
    const faulty = {
      imap: `imap+plain://127.0.0.1:${links.imap.port}`,
      smtp: `smtp+plain://127.0.0.1:${links.smtp.port}`,
      domains: [FAULTY_DOMAIN],
    };
    async function kick(address: string): Promise<void> {
      const { code, stderr } = await runProgram('doveadm', ['-c', join(directory, 'dovecot.conf'), 'kick', address]);
      if (code !== 0 && code !== NO_USERS_KICKED) throw new Error(`doveadm kick failed: ${stderr}`);
    }
    const redis = await started(startRedis());
    const [webhooks, pushService] = [await startWebhookReceiver(), await startPushService()];
    running.unshift({ stop: webhooks.close }, { stop: pushService.close });
    const { oauthTokenUrl, oauthClientId, oauthClientSecret } = provider.options;
    const flags = [
      ...['--imap', options.imap, '--smtp', options.smtp, '--ca', caFile, '--connect', `127.0.0.1:${imapsPort}`],
      ...['--upstreams', JSON.stringify({ faulty }), '--push-targets', `${webhooks.origin},${pushService.origin}`],
      ...['--oauth-token-url', oauthTokenUrl, '--oauth-client-id', oauthClientId],
      ...['--oauth-client-secret', oauthClientSecret],
      // The other time-outs stay long, so that none clears a leak away before it is counted.
      ...['--redis', redis.url, '--secret', 'soak', '--resume-timeout', '15s'],
    ];
    const nodes = [await started(startNode(flags)), await started(startNode(flags))];
    return await use({ nodes, imapsPort, certificate, deliveries, provider, webhooks, pushService, links, kick });
  } finally {
    for (const server of running) await server.stop();
  }
}
