import { GatewayError } from '../common/errors.js';

// docs/formats.md describes each record.
const FORMAT_VERSION = 1;

export const formatRecord = (fields: object, version = FORMAT_VERSION): string =>
  JSON.stringify({ v: version, ...fields });

/** A newer format is 503, never "missing": a 401 would clear a cookie that newer nodes can still serve. */
export function parseRecord<Fields>(stored: string, newestVersion = FORMAT_VERSION): Fields {
  const record = JSON.parse(stored);
  if (record.v >= FORMAT_VERSION && record.v <= newestVersion) return record;
  throw new GatewayError('directory_unavailable', 'This record was stored by a newer release of the gateway.');
}
