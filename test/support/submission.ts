import { once } from 'node:events';
import { SMTPServer, type SMTPServerOptions } from 'smtp-server';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startDovecot } from './dovecot.js';
import { upstreamOf } from './gateway.js';
import { freePort } from './processes.js';

export interface Delivery {
  from: string;
  to: string[];
  /** Without the Received that Dovecot adds. */
  bytes: Buffer;
  user?: string;
  parameters: object;
}

const refusal = (responseCode: number, message: string) => Object.assign(new Error(message), { responseCode });

/** The end of the line for mail. It trusts any client, and refuses addresses and messages by their words. */
export async function startSink(options: SMTPServerOptions = {}) {
  const deliveries: Delivery[] = [];
  const server = new SMTPServer({
    authOptional: true,
    allowInsecureAuth: true,
    hideSTARTTLS: true,
    disableReverseLookup: true,
    closeTimeout: 1,
    onAuth: ({ username, password }, _, done) =>
      password === 'secret' ? done(null, { user: username }) : done(refusal(535, 'Wrong password')),
    onMailFrom: ({ address }, _, done) => done(/^forged/.test(address) ? refusal(550, 'Not yours') : null),
    onRcptTo: ({ address }, _, done) =>
      done(
        /^nobody/.test(address)
          ? refusal(550, 'No such user')
          : /^later/.test(address)
            ? refusal(450, 'Greylisted')
            : null,
      ),
    onData(stream, { envelope, user }: any, done) {
      const chunks: Buffer[] = [];
      stream.on('data', (chunk) => chunks.push(chunk));
      stream.on('end', () => {
        const whole = Buffer.concat(chunks);
        const [received = ''] = /^Received:.*\r\n(?:[ \t].*\r\n)*/.exec(whole.toString('latin1', 0, 1000)) ?? [];
        if (whole.includes('Subject: Spam')) return done(refusal(554, 'This looks like spam'));
        const { mailFrom, rcptTo } = envelope;
        const to = rcptTo.map(({ address }: any) => address);
        deliveries.push({
          from: mailFrom.address,
          to,
          bytes: whole.subarray(received.length),
          user,
          parameters: mailFrom.args,
        });
        done();
      });
    },
    ...options,
  });
  server.on('error', () => {});
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return {
    port,
    smtp: `smtp+plain://127.0.0.1:${port}`,
    deliveries,
    /** Tests keep apart by their senders. */
    from: (address: string) => deliveries.filter(({ from }) => from === address),
    cutAll() {
      for (const { _socket } of (server as any).connections) _socket.destroy();
    },
    stop: () => new Promise<void>((done) => server.close(() => done())),
  };
}

export async function sinkForTest(options?: SMTPServerOptions) {
  const sink = await startSink(options);
  onTestFinished(sink.stop);
  return sink;
}

/** Dovecot with its submission service, which relays to `relayPort`. */
export async function startSubmitting(relayPort: number, moreSettings = '') {
  const [smtpsPort, submissionPort] = [await freePort(), await freePort()];
  const dovecot = await startDovecot(`
protocols = imap submission
hostname = localhost
submission_relay_host = 127.0.0.1
submission_relay_port = ${relayPort}
submission_max_mail_size = 200M
imap_urlauth_host = 127.0.0.1
service imap-urlauth-login {
  chroot =
}
service submission-login {
  inet_listener submission {
    port = ${submissionPort}
  }
  inet_listener submissions {
    port = ${smtpsPort}
    ssl = yes
  }
  service_count = 0
  chroot =
}
${moreSettings}`);
  const options = { ...upstreamOf(dovecot), smtp: `smtps://127.0.0.1:${smtpsPort}` };
  return { ...dovecot, smtpsPort, submissionPort, options };
}

/** For all the tests of a file. It is filled in before the first. */
export function sharedSubmission(moreSettings?: string) {
  const site = {} as Awaited<ReturnType<typeof startSubmitting>> & { sink: Awaited<ReturnType<typeof startSink>> };
  beforeAll(async () => {
    const sink = await startSink();
    Object.assign(site, await startSubmitting(sink.port, moreSettings), { sink });
  });
  afterAll(() => Promise.all([site.stop(), site.sink.stop()]));
  return site;
}
