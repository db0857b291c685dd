import { type ErrorCode, GatewayError } from '../common/errors.js';
import { formatDuration, formatSize } from '../common/units.js';
import { flagName } from './schema.js';
import { GATEWAY, type Limits } from './settings.js';
import { duration, size } from './values.js';

/** An error that names the exceeded limit or time-out, and its value. */
export function limitError(
  code: ErrorCode,
  what: string,
  limits: Limits,
  key: keyof Limits,
  retryAfterSeconds?: number,
): GatewayError {
  const { kind } = GATEWAY[key];
  const format = kind === size ? formatSize : kind === duration ? formatDuration : String;
  const limit = flagName(key);
  return new GatewayError(code, `${what} (${limit} is ${format(limits[key])}).`, { limit, retryAfterSeconds });
}
