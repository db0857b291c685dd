import { hasCode } from '../../common/errors.js';
import type { Annotations } from '../../imap/responses/mailboxes.js';
import type { MailContext } from '../../mail/context.js';
import { readAnnotations } from '../../mail/mailboxes/annotations.js';
import { readQuota } from '../../mail/mailboxes/quota.js';
import { type Folder, isReadable } from '../../mail/mailboxes/tree.js';
import { MAIL, type PropertyName, propertyName } from './multistatus.js';
import { describer, EVERYTHING, type PropertyValue, type Wanted } from './properties.js';

const ANNOTATIONS = new Map(['private', 'shared'].map((scope) => [`${MAIL}:${scope}`, scope]));

/** The METADATA entry (RFC 5464) for a property. An XML name cannot contain `/`, so it is written as `--`. */
export function entryOf({ namespace, name }: PropertyName): string | undefined {
  const scope = ANNOTATIONS.get(namespace);
  return scope && `/${scope}/${name.replaceAll('--', '/').toLowerCase()}`;
}

function namesOfEntries(annotations: Annotations): PropertyName[] {
  return Object.keys(annotations).flatMap((entry) => {
    const [, scope, name] = /^\/(private|shared)\/(?!.*--)([a-z_][\w./-]*)$/.exec(entry) ?? [];
    return name ? [propertyName({ namespace: `${MAIL}:${scope}`, name: name.replaceAll('/', '--') })] : [];
  });
}

/** An unsupported or refused lookup leaves its properties out. If they were requested by name, they show as 404. */
const unlessUnavailable = <Result>(work: Promise<Result>): Promise<Result | undefined> =>
  work.catch((error) =>
    hasCode(error, 'not_supported', 'not_allowed', 'upstream_refused', 'mailbox_not_found')
      ? undefined
      : Promise.reject(error),
  );

/** The quota properties (RFC 4331), from the quota root with the least space left. */
async function quotaOf(context: MailContext, folder: Folder): Promise<Record<string, PropertyValue>> {
  const roots = await unlessUnavailable(
    readQuota({ context, name: isReadable(folder) ? folder.mailbox.name : 'INBOX' }),
  );
  const [nearest] = (roots ?? [])
    .flatMap(({ resources: { storage } }) =>
      storage ? [[BigInt(storage.limit) - BigInt(storage.usage), storage.usage] as const] : [],
    )
    .sort(([a], [b]) => Number(a - b));
  return nearest
    ? { 'D:quota-available-bytes': nearest[0] > 0n ? nearest[0] : 0, 'D:quota-used-bytes': nearest[1] }
    : {};
}

/** Quota and annotations cost extra commands, so they are read only if named, or for the request's own collection. */
export async function describeCollection(
  context: MailContext,
  folder: Folder,
  href: string,
  wanted: Wanted,
  isTarget: boolean,
): Promise<string> {
  const { mailbox, levels } = folder;
  const listsAll = isTarget && wanted.kind !== 'prop';
  const needsAnnotations = isReadable(folder) && (listsAll || wanted.names.some(entryOf));
  // RFC 4331 excludes quota from `allprop`, but clients that send no body expect it.
  const needsQuota = (isTarget && wanted === EVERYTHING) || wanted.names.some(({ tag }) => tag.startsWith('D:quota-'));
  const annotations =
    (needsAnnotations &&
      (await unlessUnavailable(readAnnotations({ context, name: folder.mailbox.name }, undefined)))) ||
    {};
  const annotated = [...namesOfEntries(annotations), ...wanted.names.filter(entryOf)];
  const values: Record<string, PropertyValue> = {
    'D:displayname': levels.at(-1) ?? context.account.credentials.user,
    'D:resourcetype': { xml: '<D:collection/>' },
    'L:name': mailbox?.name,
    'L:exists': mailbox?.total,
    'L:unseen': mailbox?.unseen,
    'L:uidnext': mailbox?.uidNext,
    'L:uidvalidity': mailbox?.uidValidity,
    'L:highestmodseq': mailbox?.highestModseq,
    'L:special-use': mailbox?.specialUse,
    'L:subscribed': mailbox?.subscribed,
    ...Object.fromEntries(annotated.map((name) => [name.tag, annotations[entryOf(name) ?? '']])),
    ...(needsQuota && (await quotaOf(context, folder))),
  };
  return describer(new Map(Object.entries(values).map(([tag, value]) => [tag, () => value])), wanted)(href, folder);
}
