import { deflateRawSync, inflateRawSync } from 'node:zlib';
import Type from 'typebox';
import { Compile } from 'typebox/compile';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import { KiB } from '../../common/units.js';
import { MAX_UID, type UidRange, UidSet } from '../../imap/wire/uid-set.js';
import type { MailboxRef } from '../open-mailbox.js';

/**
 * What a client knows of a mailbox. The client holds it as a token, so the gateway stores nothing. See docs/formats.md.
 */
export interface SyncState {
  /** Undefined for a client that knows nothing. */
  uidValidity?: number;
  /** The state covers the `total` messages below this UID. */
  uidNext: number;
  total: number;
  /** With a window: it covers no message below this UID. */
  floor?: number;
  /** With CONDSTORE. */
  modseq?: string;
  /** Without QRESYNC, if they fit. */
  uids?: UidSet;
  /** Without CONDSTORE, if they fit: for each flag, runs of messages that have it. A run may span UIDs that are gone. */
  flags?: Map<string, UidSet>;
  /** Without CONDSTORE: a hash of all UIDs and flags. */
  digest?: string;
  /** Without CONDSTORE, and only in event ids: how many lack `\Seen`, which STATUS can confirm. */
  unseen?: number;
}

const VERSION = '1';
// With the rest of a URL, it must pass proxies that allow 8 KiB.
const MAX_TOKEN_LENGTH = 4000;
const MAX_UNCOMPRESSED_LENGTH = 150;
const MAX_JSON_BYTES = 64 * KiB;

export const NOTHING_KNOWN: SyncState = { uidNext: 1, total: 0, modseq: '1', uids: UidSet.of([]), flags: new Map() };

const Count = Type.Integer({ minimum: 0, maximum: MAX_UID + 1 });
const Steps = Type.Array(Count);
const stored = Compile(
  Type.Object({
    of: Type.String(),
    uidValidity: Type.Integer({ minimum: 0, maximum: MAX_UID }),
    uidNext: Type.Integer({ minimum: 1, maximum: MAX_UID + 1 }),
    total: Count,
    modseq: Type.Optional(Type.String({ pattern: '^\\d{1,19}$' })),
    uids: Type.Optional(Steps),
    flags: Type.Optional(Type.Array(Type.Tuple([Type.String(), Steps]))),
    digest: Type.Optional(Type.String()),
  }),
);

export const stateExpired = (why: string) => new GatewayError('state_expired', `${why} Begin again with since=0.`);

/** The range of UIDs that a state covers. */
export const rangeOf = ({ floor = 1, uidNext }: Pick<SyncState, 'floor' | 'uidNext'>): UidSet =>
  UidSet.below(uidNext).without(UidSet.below(floor));

export const flagsIn = (runs: Map<string, UidSet>, uid: number): string[] =>
  [...runs].filter(([, run]) => run.has(uid)).map(([flag]) => flag);

export const shortHash = (text: string): string => sha256Text(text).slice(0, 12);
const scopeOf = ({ context, name }: MailboxRef): string => shortHash(context.account.id + name.normalize());

/** Delta-encodes the range boundaries, which compresses well. */
export const toSteps = ({ ranges }: UidSet): number[] =>
  ranges.flat().map((uid, index, all) => uid - (all[index - 1] ?? 0));

export function fromSteps(steps: number[]): UidSet {
  const ranges: UidRange[] = [];
  for (let index = 0, last = 0; index + 1 < steps.length; index += 2) {
    const first = last + (steps[index] as number);
    last = first + (steps[index + 1] as number);
    ranges.push([first, last]);
  }
  return UidSet.ofRanges(ranges);
}

function tokenOf(json: string): string {
  const [form, bytes] = json.length <= MAX_UNCOMPRESSED_LENGTH ? ['j', Buffer.from(json)] : ['z', deflateRawSync(json)];
  return `${VERSION}.${form}${bytes.toString('base64url')}`;
}

/** What does not fit is left out: first the UIDs, and then the flags. */
export function formatState(
  ref: MailboxRef,
  { uids, flags, unseen: _, ...rest }: SyncState,
): { token: string; isWhole: boolean } {
  const least = { of: scopeOf(ref), ...rest };
  const withFlags = { ...least, flags: flags && [...flags].map(([flag, runs]) => [flag, toSteps(runs)]) };
  for (const fields of [{ ...withFlags, uids: uids && toSteps(uids) }, withFlags]) {
    const json = JSON.stringify(fields);
    const token = Buffer.byteLength(json) <= MAX_JSON_BYTES ? tokenOf(json) : undefined;
    if (token && token.length <= MAX_TOKEN_LENGTH) return { token, isWhole: fields !== withFlags };
  }
  return { token: tokenOf(JSON.stringify(least)), isWhole: false };
}

function unpack(packed: string): unknown {
  try {
    const bytes = Buffer.from(packed.slice(1), 'base64url');
    return JSON.parse(`${packed.startsWith('z') ? inflateRawSync(bytes, { maxOutputLength: MAX_JSON_BYTES }) : bytes}`);
  } catch {
    // `parseState` rejects this as an invalid request.
    return undefined;
  }
}

/** `0` is the state of a client that knows nothing. */
export function parseState(ref: MailboxRef, token: string): SyncState {
  if (token.trim() === '0') return NOTHING_KNOWN;
  const [, version, packed = ''] = /^\s*"?(\d+)\.([\w-]+)"?\s*$/.exec(token) ?? [];
  if (version && version !== VERSION) throw stateExpired('This state is from a newer release of the gateway.');
  const fields = unpack(packed);
  if (!stored.Check(fields)) throw invalidRequest('since must be a state from an earlier response, or 0.');
  const { of: scope, uids, flags, ...rest } = fields;
  if (scope !== scopeOf(ref)) throw stateExpired('This state belongs to another mailbox or account.');
  return {
    ...rest,
    uids: uids && fromSteps(uids),
    flags: flags && new Map(flags.map(([flag, steps]) => [flag, fromSteps(steps)])),
  };
}
