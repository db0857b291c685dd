import { runOnce, withRetry } from '../../accounts/acquire.js';
import { afterChange, GatewayError, invalidRequest } from '../../common/errors.js';
import { getQuotaRoots, type Resources, setQuota } from '../../imap/commands/quota.js';
import type { ImapConnection } from '../../imap/connection.js';
import { type Size, toSize } from '../../imap/responses/values.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import type { MailboxRef } from '../open-mailbox.js';
import { parseTypedSize } from '../typed-size.js';
import { findMailbox } from './find.js';

export interface QuotaRoot {
  name: string;
  resources: Record<string, { usage: Size; limit: Size }>;
}

/** Without `name`, the limits apply to the mailbox's only quota root. */
export interface WantedLimits {
  name?: string;
  resources: Record<string, { limit: string | number }>;
}

// Cyrus named these two before RFC 9208 did.
const OLDER_NAMES = new Map([
  ['ANNOTATION-STORAGE', 'X-ANNOTATION-STORAGE'],
  ['MAILBOX', 'X-NUM-FOLDERS'],
]);

const standardName = (resource: string) => [...OLDER_NAMES].find(([, older]) => older === resource)?.[0] ?? resource;
const unitOf = (resource: string): bigint => (/^(?:ANNOTATION-)?STORAGE$/.test(standardName(resource)) ? 1024n : 1n);

function inBytes(roots: Map<ByteString, Resources>): QuotaRoot[] {
  return [...roots].map(([name, resources]) => ({
    name: decodeUnlabelled(name),
    resources: Object.fromEntries(
      [...resources].map(([resource, { usage, limit }]) => [
        standardName(resource).toLowerCase(),
        { usage: toSize(usage * unitOf(resource)), limit: toSize(limit * unitOf(resource)) },
      ]),
    ),
  }));
}

async function findRoots(connection: ImapConnection, ref: MailboxRef) {
  if (!connection.shownCapabilities.some((name) => /^QUOTA(?:=|$)/.test(name))) {
    throw new GatewayError('not_supported', 'The mail server lacks QUOTA.');
  }
  const { wireName } = await findMailbox(connection, ref);
  return { wireName, roots: await getQuotaRoots(connection, wireName) };
}

export function readQuota(ref: MailboxRef): Promise<QuotaRoot[]> {
  return withRetry(ref.context, async (connection) => inBytes((await findRoots(connection, ref)).roots));
}

/** Rounded up to the server's unit, since a limit of 0 forbids all use. */
function limitsFor(connection: ImapConnection, { resources }: WantedLimits): [string, bigint][] {
  return Object.entries(resources).map(([typed, { limit }]) => {
    const resource = typed.trim().toUpperCase();
    const [older, unit] = [OLDER_NAMES.get(resource), unitOf(resource)];
    const amount = parseTypedSize(`The limit of ${typed.slice(0, 40)}`, String(limit));
    return [older && connection.offers(`X-QUOTA=${older}`) ? older : resource, (amount + unit - 1n) / unit];
  });
}

function rootNamed(name: string | undefined, known: ByteString[], mailbox: ByteString): ByteString {
  if (name !== undefined)
    return known.find((root) => decodeUnlabelled(root) === name) ?? Buffer.from(name).toString('latin1');
  if (known.length > 1) throw invalidRequest('The mailbox has several quota roots. Give the name of one.');
  return known[0] ?? mailbox;
}

/** SETQUOTA replaces all limits of a root (RFC 9208), so those not given are removed. */
export function replaceQuota(ref: MailboxRef, wanted: WantedLimits[]): Promise<QuotaRoot[]> {
  async function prepare(connection: ImapConnection) {
    const { wireName, roots } = await findRoots(connection, ref);
    const changes = wanted.map(
      (each) => [rootNamed(each.name, [...roots.keys()], wireName), limitsFor(connection, each)] as const,
    );
    return { wireName, changes };
  }
  return runOnce(ref.context, prepare, async (connection, { wireName, changes }) => {
    let done = 0;
    try {
      for (const [root, limits] of changes) {
        await setQuota(connection, root, limits);
        done++;
      }
      return inBytes(await getQuotaRoots(connection, wireName));
    } catch (error) {
      throw done > 0
        ? afterChange(error, `The limits of the first ${done} of ${changes.length} roots were set.`)
        : error;
    }
  });
}
