import Type from 'typebox';
import { Compile } from 'typebox/compile';
import { invalidRequest } from '../../common/errors.js';
import { sha256Text } from '../../common/sha256.js';
import { KiB } from '../../common/units.js';
import { type UidRange, UidSet } from '../../imap/wire/uid-set.js';
import type { MailboxRef } from '../open-mailbox.js';
import {
  Count,
  isInitialState,
  MAX_STATE_LENGTH,
  packState,
  stateExpired,
  UidNext,
  UidValidity,
  unpackState,
} from './state-text.js';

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

const MAX_UNCOMPRESSED_LENGTH = 150;
const MAX_JSON_BYTES = 64 * KiB;

export const NOTHING_KNOWN: SyncState = { uidNext: 1, total: 0, modseq: '1', uids: UidSet.of([]), flags: new Map() };

const Steps = Type.Array(Count);
const stored = Compile(
  Type.Object({
    of: Type.String(),
    uidValidity: UidValidity,
    uidNext: UidNext,
    total: Count,
    modseq: Type.Optional(Type.String({ pattern: '^\\d{1,19}$' })),
    uids: Type.Optional(Steps),
    flags: Type.Optional(Type.Array(Type.Tuple([Type.String(), Steps]))),
    digest: Type.Optional(Type.String()),
  }),
);

/** The range of UIDs that a state covers. */
export const rangeOf = ({ floor = 1, uidNext }: Pick<SyncState, 'floor' | 'uidNext'>): UidSet =>
  UidSet.below(uidNext).without(UidSet.below(floor));

export const flagsIn = (runs: Map<string, UidSet>, uid: number): string[] =>
  [...runs].filter(([, run]) => run.has(uid)).map(([flag]) => flag);

export const shortHash = (text: string): string => sha256Text(text).slice(0, 12);
const ownerOf = ({ context, name }: MailboxRef): string => shortHash(context.account.id + name.normalize());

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

const tokenOf = (json: string): string => packState(json.length <= MAX_UNCOMPRESSED_LENGTH ? 'j' : 'z', json);

/** What does not fit is left out: first the UIDs, and then the flags. */
export function formatState(
  ref: MailboxRef,
  { uids, flags, unseen: _, ...rest }: SyncState,
): { token: string; isWhole: boolean } {
  const least = { of: ownerOf(ref), ...rest };
  const withFlags = { ...least, flags: flags && [...flags].map(([flag, runs]) => [flag, toSteps(runs)]) };
  for (const fields of [{ ...withFlags, uids: uids && toSteps(uids) }, withFlags]) {
    const json = JSON.stringify(fields);
    const token = Buffer.byteLength(json) <= MAX_JSON_BYTES ? tokenOf(json) : undefined;
    if (token && token.length <= MAX_STATE_LENGTH) return { token, isWhole: fields !== withFlags };
  }
  return { token: tokenOf(JSON.stringify(least)), isWhole: false };
}

export function parseState(ref: MailboxRef, token: string): SyncState {
  if (isInitialState(token)) return NOTHING_KNOWN;
  const fields = unpackState(token, ['j', 'z'], MAX_JSON_BYTES);
  if (!stored.Check(fields)) throw invalidRequest('since must be a state from an earlier response, or 0.');
  const { of: owner, uids, flags, ...rest } = fields;
  if (owner !== ownerOf(ref)) throw stateExpired('This state belongs to another mailbox or account.');
  return {
    ...rest,
    uids: uids && fromSteps(uids),
    flags: flags && new Map(flags.map(([flag, steps]) => [flag, fromSteps(steps)])),
  };
}
