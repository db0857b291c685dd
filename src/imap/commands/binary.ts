import { hasCode } from '../../common/errors.js';
import type { ImapConnection } from '../connection.js';
import { FetchCollector } from '../responses/fetch.js';
import { asSize, type Size } from '../responses/values.js';
import { syntax } from '../wire/encoder.js';

/**
 * Decoded sizes by part (RFC 3516). A part is missing if the server lacks BINARY or cannot decode it. Dovecot
 * disconnects on truncated base64, so run this last before releasing the connection.
 */
export async function binarySizes(
  connection: ImapConnection,
  uid: number,
  parts: string[],
): Promise<Map<string, Size>> {
  const sizes = new Map<string, Size>();
  if (!connection.offers('BINARY') || parts.length === 0) return sizes;
  const collector = new FetchCollector();
  const wanted = [syntax('UID'), ...parts.map((part) => syntax(`BINARY.SIZE[${part}]`))];
  await connection.attempt([syntax('UID FETCH'), uid, wanted], { onUntagged: collector.add }).catch((error) => {
    if (!hasCode(error, 'upstream_closed')) throw error;
  });
  const [[, items] = []] = collector.result((each) => each === uid);
  for (const part of parts) {
    const size = asSize(items?.get(`BINARY.SIZE[${part}]`));
    if (size !== null) sizes.set(part, size);
  }
  return sizes;
}
