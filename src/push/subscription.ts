import type { Identity } from '../accounts/identity.js';
import type { SealedCredentials } from '../auth/stored-credentials.js';
import { HOUR } from '../common/units.js';
import type { Filter } from '../mail/search/filter.js';
import type { Destination } from './delivery/destination.js';

// docs/formats.md describes these formats. Whatever a release has stored must open in every later one.

export const EVENT_TYPES = ['added', 'changed', 'removed', 'mailboxes', 'resync'] as const;
export type EventType = (typeof EVENT_TYPES)[number];

/** For how long after its expiry the gateway tries to tell the subscriber. */
export const NOTICE_PERIOD = HOUR;

/** What the subscriber wants to hear of. Null stands for no restriction. */
export interface Selection {
  mailboxes: string[] | null;
  events: EventType[];
  filter: Filter | null;
  include: 'summary' | null;
}

export interface Definition extends Selection {
  account: Pick<Identity, 'id' | 'foldedId' | 'loginUser'>;
  /** The token that made it. */
  token?: { id: string; expiresAt: number };
  destination: Destination;
  /** Erased when the subscription stops. */
  credentials?: SealedCredentials;
  stoppedBy?: 'login_failed' | 'expired';
  createdAt: number;
  expiresAt: number;
}

/** It is recorded before it is first sent, so its id always stands for the same events. */
export interface Delivery {
  id: string;
  /** How many events it has, from the first one of the batch that is not yet delivered. */
  count: number;
  failures: number;
  retryAt?: number;
}

/** The events that were last taken from the feed, without any mail. */
export interface Batch {
  packed: string;
  length: number;
  delivered: number;
  delivery?: Delivery;
}

export interface Progress {
  /** An event id that needs no stored base, for the position after `batch`. */
  position: string;
  batch?: Batch;
  /** The mailboxes could not be read at the last attempt. */
  isStalled?: boolean;
  deliveredAt?: number;
  lastError?: { at: number; code: string; detail: string };
}

export interface Subscription {
  readonly id: string;
  readonly definition: Definition;
  readonly progress: Progress;
}

export function stateOf({ definition, progress }: Subscription): 'active' | 'retrying' | 'suspended' {
  if (definition.stoppedBy) return 'suspended';
  return progress.isStalled || progress.batch?.delivery?.failures ? 'retrying' : 'active';
}
