import { GatewayError } from '../common/errors.js';

// docs/formats.md describes each record.
const FORMAT_VERSION = 1;

export const formatRecord = (fields: object): string => JSON.stringify({ v: FORMAT_VERSION, ...fields });

/** A newer format is 503, never "missing": a 401 would clear a cookie that newer nodes can still serve. */
export function parseRecord<Fields>(stored: string): Fields {
  const record = JSON.parse(stored);
  if (record.v === FORMAT_VERSION) return record;
  throw new GatewayError('directory_unavailable', 'This record was stored by a newer release of the gateway.');
}
