import { readFileSync } from 'node:fs';
import { getHeapStatistics } from 'node:v8';
import { GiB, KiB, MiB } from '../common/units.js';

// Defaults that follow from what the process may use. docs/operations.md explains them under sizing.

/** The settings that come before this one in the table. */
type Earlier = Record<string, unknown>;

const inWholeMiB = (bytes: number): number => Math.max(1, Math.floor(bytes / MiB)) * MiB;

/** The heap limit, or a container's memory limit if that is lower. */
const memoryLimit = (): number =>
  Math.min(getHeapStatistics().heap_size_limit, process.constrainedMemory() || Number.POSITIVE_INFINITY);

/** The rest is for connections and garbage. */
export const nodeMemory = (): number => inWholeMiB(memoryLimit() / 3);

export const accountMemory = ({ maxMemory }: Earlier): number => inWholeMiB(Number(maxMemory) / 4);

const MAX_SESSIONS = 20_000;
// For a session with its stream, or for an upstream connection, with room to spare.
const MEMORY_FOR_EACH = 64 * KiB;

const between = (min: number, value: number, max = Number.POSITIVE_INFINITY): number =>
  Math.floor(Math.max(min, Math.min(value, max)));

/** How many files and sockets the process may have open. Node raises the soft limit to the hard one as it starts. */
function descriptorLimit(): number {
  let limit: unknown;
  try {
    limit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
  } catch {
    // Without /proc. A report takes longer to make.
    limit = (process.report.getReport() as { userLimits?: { open_files?: { soft: unknown } } }).userLimits?.open_files
      ?.soft;
  }
  return Number(limit) || 2 ** 20;
}

/** The descriptors for clients' and upstream sockets together. The rest are for Node itself, Redis and temporary files. */
export function nodeSockets(): number {
  const limit = descriptorLimit();
  return between(16, limit - 48 - limit / 16);
}

/** A listener has one client socket and two upstream connections. */
export const nodeConnections = (): number => between(8, (nodeSockets() * 2) / 3, memoryLimit() / MEMORY_FOR_EACH);

export const accountConnections = ({ maxUpstreamConnections, maxAccountConnections }: Earlier): number =>
  between(Number(maxAccountConnections) + 12, Number(maxUpstreamConnections) / 4);

export const nodePushConnections = (): number => between(8, nodeSockets() / 4, 4096);

/** An idle session needs no descriptor. */
export const nodeSessions = (): number =>
  between(1, Math.min(memoryLimit() / MEMORY_FOR_EACH, 4 * descriptorLimit()), MAX_SESSIONS);

export const accountSessions = ({ maxSessions }: Earlier): number => between(100, Number(maxSessions) / 10);

/** An account that has all its streams can still log in, and has connections left for REST. */
export const accountStreams = ({ maxAccountSessions, maxAccountUpstreamConnections }: Earlier): number =>
  between(1, Number(maxAccountSessions) / 2, (Number(maxAccountUpstreamConnections) * 3) / 4);

export const accountKeyBytes = (): number => inWholeMiB(memoryLimit() / 32);

/** One account's quarter holds the largest upload, and its copy in base64. */
export const nodeSpool = ({ maxLiteral }: Earlier): number => Math.max(4 * GiB, 12 * Number(maxLiteral));

export const accountSpool = ({ maxSpool }: Earlier): number => inWholeMiB(Number(maxSpool) / 4);

/** Each holds a descriptor, from those that are not for sockets. */
export const nodeUploads = (): number => between(8, descriptorLimit() / 32, 20_000);

export const accountUploads = ({ maxUploads }: Earlier): number => between(1, Number(maxUploads) / 4, 1000);

/** In Redis, all nodes share it, so it cannot depend on one node's heap. */
export const indexSize = ({ redis, maxMemory }: Earlier): number =>
  redis ? 256 * MiB : inWholeMiB(Math.min(256 * MiB, Number(maxMemory) / 4));
