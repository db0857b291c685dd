import { GatewayError } from '../common/errors.js';

// docs/formats.md describes each record.
const FORMAT_VERSION = 1;

export const formatRecord = (fields: object, version = FORMAT_VERSION): string =>
  JSON.stringify({ v: version, ...fields });

/** Sealed text is as long as what it holds, so JSON with a secret in it is padded to hide the secret's length. */
export function paddedJson(value: object): string {
  const json = JSON.stringify(value);
  return json + ' '.repeat(-Buffer.byteLength(json) & 0xff);
}

/** The lifetime of a record that ends at this wall-clock time. */
export const lifetimeUntil = (time: number): number => Math.max(1, time - Date.now());

/** A newer format is 503, never "missing": a 401 would clear a cookie that newer nodes can still serve. */
export function parseRecord<Fields>(stored: string, newestVersion = FORMAT_VERSION): Fields {
  const record = JSON.parse(stored);
  if (record.v >= FORMAT_VERSION && record.v <= newestVersion) return record;
  throw new GatewayError('directory_unavailable', 'This record was stored by a newer release of the gateway.');
}
