import { invalidRequest, messageOf } from '../common/errors.js';
import { size } from '../config/values.js';

const MAX_SIZE = 2n ** 63n - 1n;

/** A number of bytes, or such as `5MiB`, as a user typed it for `name`. Plain digits are exact. */
export function parseTypedSize(name: string, text: string): bigint {
  const tidy = text.trim();
  if (/^\d{1,19}$/.test(tidy) && BigInt(tidy) <= MAX_SIZE) return BigInt(tidy);
  try {
    return BigInt(size.parse(tidy));
  } catch (error) {
    throw invalidRequest(`${name} ${messageOf(error)}.`);
  }
}
