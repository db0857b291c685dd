import { hasCode } from '../../common/errors.js';
import type { ImapConnection } from '../connection.js';
import { FetchCollector, sectionOf } from '../responses/fetch.js';
import { asSize, type Size } from '../responses/values.js';
import { syntax } from '../wire/encoder.js';
import type { Value } from '../wire/scanner.js';

/** The items that arrive before the server answers, refuses or disconnects. */
export async function fetchIfPossible(
  connection: ImapConnection,
  uid: number,
  items: string[],
): Promise<ReadonlyMap<string, Value>> {
  if (items.length === 0) return new Map();
  const collector = new FetchCollector();
  const wanted = ['UID', ...items].map((item) => syntax(item));
  await connection.attempt([syntax('UID FETCH'), uid, wanted], { onUntagged: collector.add }).catch((error) => {
    if (!hasCode(error, 'upstream_closed')) throw error;
  });
  return collector.result((each) => each === uid)[0]?.[1] ?? new Map();
}

/**
 * Decoded sizes by part (RFC 3516). A part is missing if the server lacks BINARY, cannot decode it, or gives a wrong
 * size. Dovecot disconnects on truncated base64, so run this last before releasing the connection.
 */
export async function binarySizes(
  connection: ImapConnection,
  uid: number,
  parts: string[],
): Promise<Map<string, Size>> {
  if (!connection.offers('BINARY')) return new Map();
  const sizeItems = parts.map((part) => `BINARY.SIZE[${part}]`);
  const claims = await fetchIfPossible(connection, uid, sizeItems);
  const claimed = parts.flatMap((part) => {
    const size = asSize(claims.get(`BINARY.SIZE[${part}]`));
    return typeof size === 'number' && size > 0 ? [[part, size] as const] : [];
  });
  // Dovecot 2.3 can be wrong for a part that another encoded part follows, so each part's last byte must confirm it.
  const endItems = claimed.map(([part, size]) => `BINARY.PEEK[${part}]<${size - 1}.2>`);
  const ends = await fetchIfPossible(connection, uid, endItems);
  return new Map(claimed.filter(([part, size]) => sectionOf(ends, part, size - 1)?.length === 1));
}
