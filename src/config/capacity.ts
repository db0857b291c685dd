import { getHeapStatistics } from 'node:v8';
import { MiB } from '../common/units.js';

// Defaults that follow from what the process may use. docs/operations.md explains them under sizing.

const inWholeMiB = (bytes: number): number => Math.max(1, Math.floor(bytes / MiB)) * MiB;

/** A third of the heap limit, or of a container's memory limit if that is lower. The rest is for connections and garbage. */
export function nodeMemory(): number {
  const container = process.constrainedMemory() || Number.POSITIVE_INFINITY;
  return inWholeMiB(Math.min(getHeapStatistics().heap_size_limit, container) / 3);
}

export const accountMemory = ({ maxMemory }: Record<string, unknown>): number => inWholeMiB(Number(maxMemory) / 4);
