// Loaded into each node by --import. It answers each IPC message with a Reading.
import { createHook } from 'node:async_hooks';
import { readdirSync, readlinkSync } from 'node:fs';
import { getHeapSpaceStatistics, writeHeapSnapshot } from 'node:v8';

export interface Reading {
  /** Without machine code, which grows for as long as V8 finds more to optimise. */
  heap: number;
  buffers: number;
  sockets: number;
  files: number;
  /** The delay of each, which hints at who set it. */
  timers: number[];
  cpuMilliseconds: number;
}

interface Timer {
  _destroyed: boolean;
  _idleTimeout: number;
}

// getActiveResourcesInfo() leaves out timers that are unref'd. A destroy hook would make Node track every promise.
const timers = new Set<Timer>();
createHook({ init: (_id, type, _trigger, timer) => type === 'Timeout' && timers.add(timer as Timer) }).enable();

function forgetEndedTimers(): void {
  for (const timer of timers) if (timer._destroyed) timers.delete(timer);
}
setInterval(forgetEndedTimers, 1000).unref();

function openDescriptors(): string[] {
  return readdirSync('/proc/self/fd').flatMap((descriptor) => {
    try {
      return [readlinkSync(`/proc/self/fd/${descriptor}`)];
    } catch {
      // The listing's own has closed by now.
      return [];
    }
  });
}

function read(collectGarbage: () => void): Reading {
  forgetEndedTimers();
  collectGarbage();
  const spaces = getHeapSpaceStatistics().filter(({ space_name }) => !space_name.startsWith('code'));
  const descriptors = openDescriptors();
  const { user, system } = process.cpuUsage();
  return {
    heap: spaces.reduce((sum, { space_used_size }) => sum + space_used_size, 0),
    buffers: process.memoryUsage().arrayBuffers,
    sockets: descriptors.filter((target) => target.startsWith('socket:')).length,
    files: descriptors.filter((target) => target.startsWith('/')).length,
    timers: [...timers].map(({ _idleTimeout }) => _idleTimeout).sort((a, b) => a - b),
    cpuMilliseconds: (user + system) / 1000,
  };
}

const { gc } = globalThis;
if (!gc) throw new Error('The probe needs --expose-gc.');
process.on('message', ({ snapshotFile }: { snapshotFile?: string }) => {
  if (snapshotFile) writeHeapSnapshot(snapshotFile);
  process.send?.(read(gc));
});
process.on('disconnect', () => process.exit(1));
process.channel?.unref();
