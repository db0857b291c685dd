import { foldUser } from '../accounts/identity.js';
import { GatewayError } from '../common/errors.js';
import { sha256Text } from '../common/sha256.js';
import { DAY } from '../common/units.js';
import { formatRecord, lifetimeUntil, paddedJson, parseRecord } from '../store/records.js';
import type { Sealer } from '../store/sealer.js';
import { type KeyValueStore, UNLIMITED } from '../store/store.js';
import { type Definition, NOTICE_PERIOD, type Progress, type Subscription } from './subscription.js';

// docs/formats.md describes this format.
interface StoredRecord {
  serial: number;
  definition: string;
  progress: string;
}

export interface StoredSubscription extends Subscription {
  /** The whole record, for compare-and-swap. */
  readonly text: string;
  /** Grows with each write. */
  readonly serial: number;
  /** It stays the same while only the progress changes. */
  readonly sealedDefinition: string;
  readonly needsResealing: boolean;
}

export interface Revision {
  definition?: Definition;
  progress?: Progress;
}

/** Longer than any subscription may last. Each new or renewed subscription restarts it. */
export const LIST_LIFETIME = 400 * DAY;

const ACCOUNTS = 'push-accounts';
const keyOf = (id: string): string => `subscription:${id}`;
const listOf = (accountKey: string): string => `subscriptions:${accountKey}`;

/** It uses no secret, so the account's list and its watching node survive a rotation. */
export const keyOfAccount = ({ foldedId, loginUser }: Definition['account']): string =>
  sha256Text(JSON.stringify(['subscriptions', foldedId, foldUser(loginUser)]));

/** Keeps subscriptions in the store. They are sealed under the secret alone, since no client is there to help open them. */
export class SubscriptionRecords {
  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
  ) {}

  /** Undefined if it has ended. Throws `SealedElsewhere` for one that no secret of this node opens. */
  async read(id: string): Promise<StoredSubscription | undefined> {
    const text = await this.store.get(keyOf(id));
    if (text === undefined) return undefined;
    const record = parseRecord<StoredRecord>(text);
    const [definition, progress] = [record.definition, record.progress].map((part) =>
      this.sealer.open(part, keyOf(id)),
    );
    if (!definition || !progress) throw new SealedElsewhere();
    return {
      id,
      text,
      serial: record.serial,
      sealedDefinition: record.definition,
      needsResealing: definition.needsResealing || progress.needsResealing,
      definition: JSON.parse(definition.text),
      progress: JSON.parse(progress.text),
    };
  }

  /** The next version of a record, which is not yet stored. */
  revise(old: Subscription & Partial<StoredSubscription>, revision: Revision): StoredSubscription {
    const [{ id }, { definition = old.definition, progress = old.progress }] = [old, revision];
    const kept = revision.definition || old.needsResealing ? undefined : old.sealedDefinition;
    const sealedDefinition = kept ?? this.sealer.seal(paddedJson(definition), keyOf(id));
    const serial = (old.serial ?? 0) + 1;
    const sealedProgress = this.sealer.seal(JSON.stringify(progress), keyOf(id));
    const record: StoredRecord = { serial, definition: sealedDefinition, progress: sealedProgress };
    return { id, definition, progress, text: formatRecord(record), serial, sealedDefinition, needsResealing: false };
  }

  /** False if the store does not hold `expected`. */
  swap(expected: StoredSubscription | undefined, { id, text, definition }: StoredSubscription): Promise<boolean> {
    return this.store.swap(keyOf(id), expected?.text, text, lifetimeUntil(definition.expiresAt + NOTICE_PERIOD));
  }

  /** Call after the record is stored, since an id without a record is taken off the list. */
  async enlist(accountKey: string, id: string): Promise<void> {
    await this.store.enlist(listOf(accountKey), id, UNLIMITED, LIST_LIFETIME);
    await this.enlistAccount(accountKey);
  }

  async remove(accountKey: string, id: string): Promise<void> {
    await this.store.take(keyOf(id));
    await this.store.delist(listOf(accountKey), id);
  }

  idsOf(accountKey: string): Promise<string[]> {
    return this.store.members(listOf(accountKey));
  }

  /** The keys of all accounts that have subscriptions. */
  accounts(): Promise<string[]> {
    return this.store.members(ACCOUNTS);
  }

  async enlistAccount(accountKey: string): Promise<void> {
    await this.store.enlist(ACCOUNTS, accountKey, UNLIMITED, LIST_LIFETIME);
  }

  delistAccount(accountKey: string): Promise<void> {
    return this.store.delist(ACCOUNTS, accountKey);
  }
}

/** The record is left alone, since the secret may only have been dropped by mistake. */
export class SealedElsewhere extends GatewayError {
  constructor() {
    super('directory_unavailable', 'A subscription is sealed under a secret that this node does not have.');
  }
}

export function ignoreSealedElsewhere(error: unknown): undefined {
  if (!(error instanceof SealedElsewhere)) throw error;
  return undefined;
}
