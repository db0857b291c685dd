import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { inject, onTestFinished } from 'vitest';

/** Listens on loopback until the test ends. `sockets` holds the connections that are open. */
export async function listenForTest(server: Server): Promise<{ port: number; sockets: Set<Socket> }> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => {
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { port: (server.address() as AddressInfo).port, sockets };
}

/** Stands between the gateway and Dovecot, to count the connections, stall them and cut them. */
export async function startWiretap(targetPort = inject('dovecot').imapsPort) {
  const counts = { total: 0, peak: 0, bytesDown: 0 };
  const server = createServer({ noDelay: true });
  const { port, sockets } = await listenForTest(server);
  server.on('connection', (near: Socket) => {
    const far = connect({ port: targetPort, host: '127.0.0.1', noDelay: true }).on('error', () => near.destroy());
    counts.total++;
    counts.peak = Math.max(counts.peak, sockets.size);
    near.pipe(far).pipe(near);
    near.on('close', () => far.destroy());
    far.on('close', () => near.destroySoon());
    far.on('data', (chunk) => {
      counts.bytesDown += chunk.length;
    });
  });
  return {
    port,
    imap: `imaps://127.0.0.1:${port}`,
    counts,
    sockets,
    close() {
      server.close();
      return this.cutAll();
    },
    async cutAll() {
      await Promise.all([...sockets].map((socket) => once(socket.destroy(), 'close')));
    },
  };
}

/** Ends TLS for the gateway, to read its commands. Those that it sends before hearing any answer are one flight. */
export async function startRecorder({ imapsPort, caFile }: { imapsPort: number; caFile: string }) {
  let [sent, flights] = ['', [] as string[]];
  const server = createServer({ noDelay: true });
  const { port, sockets } = await listenForTest(server);
  server.on('connection', (near: Socket) => {
    const far = connectTls(imapsPort, '127.0.0.1', { ca: readFileSync(caFile) }).setNoDelay();
    let delivery: NodeJS.Timeout | undefined;
    const held: Buffer[] = [];
    near
      .on('close', () => far.destroy())
      .on('data', (chunk: Buffer) => {
        sent += chunk.toString('latin1');
        held.push(chunk);
        // Held for a moment, so that no answer overtakes the rest of a flight.
        clearTimeout(delivery);
        delivery = setTimeout(() => {
          flights.push(Buffer.concat(held).toString('latin1'));
          far.write(Buffer.concat(held.splice(0)));
        }, recorder.delay);
      });
    far.on('error', () => near.destroy()).pipe(near);
  });
  const recorder = {
    imap: `imap+plain://127.0.0.1:${port}`,
    sockets,
    delay: 0,
    /** What the gateway sends while `work` runs, without the tags. */
    async during(work: () => Promise<unknown>) {
      [sent, flights] = ['', []];
      await work();
      return { commands: sent.replace(/^\S+ /gm, ''), flights: flights.length, flightCommands: flights };
    },
  };
  return recorder;
}

/** Waits until a count has stopped growing, and gives it. */
export async function settled(count: () => number): Promise<number> {
  for (let before = -1; ; ) {
    const now = count();
    if (now === before) return now;
    before = now;
    await new Promise((resolve) => setTimeout(resolve, 300));
  }
}

/** A link to Dovecot that loses traffic. With `isReadable` it ends TLS itself, to see the commands. */
export async function startLossyLink(isReadable = false) {
  const { imapsPort, caFile } = inject('dovecot');
  const [forgotten, used] = [new Set<Socket>(), new Set<Socket>()];
  let [doomed, lost] = [undefined as RegExp | undefined, 0];
  const server = createServer({ noDelay: true }, (near) => {
    const far: Socket = isReadable
      ? connectTls(imapsPort, '127.0.0.1', { ca: readFileSync(caFile) })
      : connect(imapsPort, '127.0.0.1');
    let losesAnswer = false;
    near.on('close', () => far.destroy());
    near.on('data', (chunk: Buffer) => {
      if (forgotten.has(near)) return void used.add(near);
      if (doomed?.test(chunk.toString('latin1'))) [doomed, losesAnswer] = [undefined, true];
      far.write(chunk);
    });
    far.setNoDelay().on('error', () => near.destroy());
    far.on('close', () => near.destroySoon());
    far.on('data', (chunk: Buffer) => {
      if (losesAnswer && !near.destroyed) lost++;
      if (losesAnswer) near.destroy();
      else if (!forgotten.has(near)) near.write(chunk);
    });
  });
  const { port, sockets } = await listenForTest(server);
  return {
    imap: `${isReadable ? 'imap+plain' : 'imaps'}://127.0.0.1:${port}`,
    sockets,
    /** As a NAT does: the open connections pass nothing more, and neither end is told. */
    forgetAll() {
      for (const socket of sockets) forgotten.add(socket);
    },
    forgottenAndUsed: () => used.size,
    /** The next such command reaches the server, and its connection is cut as the answer comes. */
    loseAnswerTo(command: RegExp) {
      doomed = command;
    },
    lostAnswers: () => lost,
  };
}
