import { type ByteString, countIn, type Value } from '../wire/scanner.js';

// Servers send malformed values. These readers return a neutral value for the wrong type, and never throw.

export const asList = (value: Value | undefined): Value[] => (Array.isArray(value) ? value : []);

export const asBytes = (value: Value | undefined): ByteString | null => (typeof value === 'string' ? value : null);

export const asStrings = (value: Value | undefined): ByteString[] =>
  asList(value).filter((item) => typeof item === 'string');

/** Null unless the value is a non-negative integer. */
export const asCount = (value: Value | undefined): number | null => (typeof value === 'string' ? countIn(value) : null);

/** All the digits of a number that may pass 2^53, such as a mod-sequence. */
export const asDigits = (value: Value | undefined): string | null => (asCount(value) === null ? null : asBytes(value));

/** A `bigint` only where a `number` would lose digits. */
export type Size = number | bigint;

export const toSize = (exact: bigint): Size => (exact <= Number.MAX_SAFE_INTEGER ? Number(exact) : exact);

/** Null unless the value is a non-negative integer. */
export function asSize(value: Value | undefined): Size | null {
  const count = asCount(value);
  return count === null || Number.isSafeInteger(count) ? count : BigInt(value as string);
}

/** Reads `name value name value …`, with the names in upper case. */
export function asPairs(values: Value[]): Map<string, Value> {
  const pairs = new Map<string, Value>();
  for (let index = 0; index + 1 < values.length; index += 2) {
    const name = values[index];
    if (typeof name === 'string') pairs.set(name.toUpperCase(), values[index + 1] ?? null);
  }
  return pairs;
}
