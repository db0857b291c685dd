import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import type { MailServer } from './mail-server.js';

// No answer comes back before the rest of a flight has left.
const DELAY = 50;

/** Stands before the server, and counts what passes in TLS records. */
export async function withWiretap<Result>(
  server: MailServer,
  use: (
    tapped: MailServer,
    during: (work: () => Promise<unknown>) => Promise<{ bytes: number; roundTrips: number }>,
    withoutDelay: (work: () => Promise<unknown>) => Promise<unknown>,
  ) => Promise<Result>,
  delayMs = DELAY,
): Promise<Result> {
  let counts = { bytes: 0, roundTrips: 0 };
  let isDelayed = true;
  const listener = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: server.port, host: '127.0.0.1', noDelay: true });
    let hasHeard = true;
    near.on('data', (chunk) => {
      counts.bytes += chunk.length;
      if (hasHeard) counts.roundTrips++;
      hasHeard = false;
      if (isDelayed) setTimeout(() => far.write(chunk), delayMs);
      else far.write(chunk);
    });
    far.pipe(near);
    far.on('data', (chunk) => {
      counts.bytes += chunk.length;
      hasHeard = true;
    });
    near.on('error', () => {}).on('close', () => far.destroy());
    far.on('error', () => near.destroy());
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');

  async function during(work: () => Promise<unknown>) {
    counts = { bytes: 0, roundTrips: 0 };
    await work();
    return { ...counts };
  }
  function withoutDelay(work: () => Promise<unknown>) {
    isDelayed = false;
    return work().finally(() => {
      isDelayed = true;
    });
  }
  return use({ ...server, port: (listener.address() as AddressInfo).port }, during, withoutDelay).finally(() =>
    listener.close(),
  );
}
