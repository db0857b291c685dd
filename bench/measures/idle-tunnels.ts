import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { KiB, SECOND } from '../../src/common/units.js';
import { createLoopbackCertificate } from '../../src/demo/certificate.js';
import { tempDirectory } from '../../test/support/processes.js';
import { type Served, withGateway } from '../support/gateway-process.js';
import { withPeer } from '../support/peer-process.js';
import type { Table } from '../support/table.js';

const WANTED = 10_000;
const MOST_EACH = 100 * KiB;
const AT_ONCE = 20;

/** Each takes two descriptors, and the gateway keeps up to a tenth of them for files. */
function allowedByMachine(): number {
  const [, limit] = /open files +\S+ +(\d+)/.exec(readFileSync('/proc/self/limits', 'utf8')) ?? [];
  return Math.min(WANTED, Math.floor((Number(limit) * 0.9) / 200) * 100);
}

async function openIdle({ url }: Served, user: string): Promise<WebSocket> {
  const socket = new WebSocket(`${url}/lemonade/ws`, 'binary', { perMessageDeflate: false });
  const next = async () => `${await once(socket, 'message', { signal: AbortSignal.timeout(30 * SECOND) })}`;
  await next();
  for (const command of [`LOGIN ${user} secret`, 'SELECT INBOX', 'IDLE']) {
    socket.send(`a ${command}\r\n`);
    assert.match(await next(), /^(?:a OK|\+)/);
  }
  return socket;
}

/** Resident bytes for each. */
async function costAt(relay: Served, count: number): Promise<number> {
  const [before, sockets] = [relay.residentMemory().now, [] as WebSocket[]];
  while (sockets.length < count)
    sockets.push(
      ...(await Promise.all(
        Array.from({ length: AT_ONCE }, (_, index) => openIdle(relay, `u${sockets.length + index}`)),
      )),
    );
  await sleep(5 * SECOND);
  const { now } = relay.residentMemory();
  assert(sockets.every(({ readyState }) => readyState === WebSocket.OPEN));
  for (const socket of sockets) socket.terminate();
  return (now - before) / count;
}

export async function measureIdleTunnels(): Promise<Table> {
  const [directory, { cert, key }, count] = [
    tempDirectory('idle'),
    await createLoopbackCertificate(),
    allowedByMachine(),
  ];
  const [caFile, keyFile] = [join(directory, 'cert.pem'), join(directory, 'key.pem')];
  writeFileSync(caFile, cert);
  writeFileSync(keyFile, key);
  const rows = await withPeer('light-upstream', [caFile, keyFile], async ({ url }) => {
    const port = Number(new URL(url).port);
    const bare = await withPeer('relay', [port, caFile], (relay) => costAt(relay, count));
    const own = await withGateway({ port, caFile }, 'http', (gateway) => costAt(gateway, count));
    const cells = (route: string, bytes: number) => ({
      route,
      each: `${(bytes / KiB).toFixed(0)} KiB`,
      ratio: (bytes / bare).toFixed(2),
    });
    return [{ cells: cells('a bare relay', bare) }, { cells: cells('gateway', own), meetsTarget: own <= MOST_EACH }];
  }).finally(() => rmSync(directory, { recursive: true }));
  return { title: `Resident memory for each of ${count} WebSocket tunnels in IDLE. Target: at most 100 KiB.`, rows };
}
