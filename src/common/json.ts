import { randomUUID } from 'node:crypto';
import { GatewayError, invalidRequest } from './errors.js';
import { findJsonFault } from './json-syntax.js';
import { decodeTyped } from './typed-text.js';
import { MiB } from './units.js';

// A parsed value takes far more memory than its source text.
const MAX_VALUES = 1_000_000;

function countValues(json: string): number {
  let [count, isInString] = [0, false];
  for (let index = 0; index < json.length; index++) {
    const character = json[index];
    if (character === '\\') index++;
    else if (character === '"') isInString = !isInString;
    else if (!isInString && (character === ',' || character === '[' || character === '{')) count++;
  }
  return count;
}

/** The most memory that parsing takes: the bytes, their text, its strings, and small values at many times their size. */
export const parsedJsonCost = (size: number): number => 5 * size + 20 * Math.min(size, 3 * MAX_VALUES);

/** Its error gives the line, the column and the cause. It never quotes the text, which may hold a password. */
export function parseJson(bytes: Buffer, what = 'The JSON'): unknown {
  const text = decodeTyped(bytes, what);
  if (text.length > MiB && countValues(text) > MAX_VALUES) {
    throw new GatewayError('too_big', `${what} has more than ${MAX_VALUES} values.`);
  }
  try {
    return JSON.parse(text);
  } catch {
    const fault = findJsonFault(text);
    const detail = fault ? ` at line ${fault.line}, column ${fault.column}: ${fault.cause}` : '';
    throw invalidRequest(`${what} is malformed${detail}.`);
  }
}

/** Like `JSON.stringify`, and a `bigint` becomes a number with all its digits. */
export function toJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch {
    // The mark is random, so that no text in `value` can pass for one.
    const mark = randomUUID();
    const marked = JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? `${mark}${each}` : each));
    return marked.replace(new RegExp(`"${mark}(\\d+)"`, 'g'), '$1');
  }
}
