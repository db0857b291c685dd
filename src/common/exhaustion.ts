import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { GatewayError } from './errors.js';

const DISK = { what: 'The disk for temporary files is full', limit: 'temporary-disk', retryAfterSeconds: 30 };
const DESCRIPTORS = { what: 'This node has too many open files', limit: 'open-files', retryAfterSeconds: 2 };
const CAUSES = new Map([
  ['ENOSPC', DISK],
  ['EDQUOT', DISK],
  ['EFBIG', DISK],
  ['EMFILE', DESCRIPTORS],
  ['ENFILE', DESCRIPTORS],
]);
// Enough for a thread's event loop, or for a module and its native libraries.
const SPARE_DESCRIPTORS = 12;

/** Turns the system's error for a full disk or descriptor table into `overloaded`. Any other error stays as it is. */
export function namingExhaustion(error: unknown): unknown {
  const code = error instanceof Error && 'code' in error ? String(error.code) : '';
  const cause = CAUSES.get(code);
  if (!cause) return error;
  const { what, ...facts } = cause;
  return new GatewayError('overloaded', `${what} (${code}).`, facts);
}

/** Call just before loading code. Node takes a package.json that it cannot open for missing, and remembers that. */
export function requireSpareDescriptors(): void {
  const opened: number[] = [];
  try {
    while (opened.length < SPARE_DESCRIPTORS) opened.push(openSync(devNull, 'r'));
  } catch (error) {
    const named = namingExhaustion(error);
    // A sandbox may forbid the null device, which says nothing about descriptors.
    if (named !== error) throw named;
  } finally {
    for (const descriptor of opened) closeSync(descriptor);
  }
}
