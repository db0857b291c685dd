import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { asBytes, asDigits, asList, asStrings } from '../responses/values.js';
import { atom, syntax } from '../wire/encoder.js';
import type { DataResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';
import { onData } from './listener.js';

/** Usage and limit by upper-case resource name, in the server's units (RFC 9208). */
export type Resources = Map<string, { usage: bigint; limit: bigint }>;

// "QUOTA" SP root SP "(" *(name SP usage SP limit) ")"
function readResources({ values }: DataResponse): Resources {
  const resources: Resources = new Map();
  const triples = asList(values[1]);
  for (let index = 0; index < triples.length; index += 3) {
    const [name, usage, limit] = [asBytes(triples[index]), asDigits(triples[index + 1]), asDigits(triples[index + 2])];
    if (name && usage && limit) resources.set(name.toUpperCase(), { usage: BigInt(usage), limit: BigInt(limit) });
  }
  return resources;
}

/** The resources of each quota root that applies to the mailbox. */
export async function getQuotaRoots(
  connection: ImapConnection,
  wireName: ByteString,
): Promise<Map<ByteString, Resources>> {
  const roots = new Map<ByteString, Resources>();
  const listener = onData((response) => {
    const [first = '', ...others] = asStrings(response.values);
    if (response.name === 'QUOTA') roots.set(first, readResources(response));
    if (response.name === 'QUOTAROOT') for (const root of others) roots.set(root, roots.get(root) ?? new Map());
  });
  await connection.run([syntax('GETQUOTAROOT'), mailboxArgument(wireName)], listener, 'not_allowed');
  return roots;
}

/** Replaces all limits of the quota root: any that is not listed is removed. */
export async function setQuota(
  connection: ImapConnection,
  root: ByteString,
  limits: [resource: string, limit: bigint][],
): Promise<void> {
  const list = limits.flatMap(([resource, limit]) => [atom(resource), limit]);
  await connection.run([syntax('SETQUOTA'), Buffer.from(root, 'latin1'), list], undefined, 'not_allowed');
}
