import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { MiB } from '../common/units.js';
import { SMTPServer } from './packages.js';

const MAX_MESSAGE_BYTES = 25 * MiB;

const failure = (responseCode: number, message: string) => Object.assign(new Error(message), { responseCode });

/** An SMTP server over TLS on a free loopback port. Every message goes to `deliver`, whatever its recipients. */
export async function startSubmission(
  certificate: { cert: string; key: string },
  isUser: (user?: string | null, password?: string | null) => boolean,
  deliver: (message: Buffer) => void,
): Promise<{ port: number; close(): Promise<void> }> {
  const smtp = new SMTPServer({
    ...certificate,
    secure: true,
    name: 'localhost',
    size: MAX_MESSAGE_BYTES,
    closeTimeout: 1,
    disableReverseLookup: true,
    onAuth({ username, password }, _session, done) {
      if (isUser(username, password)) done(null, { user: username });
      else done(failure(535, 'The user or the password is wrong'));
    },
    onData(stream, _session, done) {
      const chunks: Buffer[] = [];
      stream.on('data', (chunk: Buffer) => stream.sizeExceeded || chunks.push(chunk));
      stream.on('end', () => {
        if (!stream.sizeExceeded) deliver(Buffer.concat(chunks));
        done(stream.sizeExceeded ? failure(552, 'The message is too big') : null);
      });
    },
  });
  // These are errors of single connections, which the gateway sees at its own end and reports.
  smtp.on('error', () => {});
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  return {
    port: (smtp.server.address() as AddressInfo).port,
    close: () => new Promise((done) => smtp.close(() => done())),
  };
}
