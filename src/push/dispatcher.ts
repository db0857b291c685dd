import { randomInt } from 'node:crypto';
import { credentialsOf } from '../auth/stored-credentials.js';
import { inChunks } from '../common/lists.js';
import { Sleeper, withJitter } from '../common/sleeper.js';
import { MINUTE, SECOND } from '../common/units.js';
import { tokenKey } from '../sessions/token-records.js';
import { Assignments } from './assignments.js';
import { SealedElsewhere } from './records.js';
import { Sender } from './sender.js';
import { isRevoked, type PushServices } from './services.js';

// A sweep reviews every account, which repairs whatever a lost write or a missed signal has left behind.
const SWEEP_INTERVAL = 10 * MINUTE;
// After a sweep that had to leave some account unwatched.
const EARLY_SWEEP = 10 * SECOND;
const ACCOUNTS_AT_ONCE = 32;

/** Runs the subscriptions of the accounts that this node owns, and takes over those of nodes that have died. */
export class Dispatcher {
  /** By account, and then by subscription. */
  readonly #senders = new Map<string, Map<string, Sender>>();
  /** The accounts to review next. Only `#keepDispatching` reviews, so two reviews of one account never overlap. */
  readonly #due = new Set<string>();
  /** The accounts whose owner could not be told of a change. */
  readonly #unsignalled = new Set<string>();
  readonly #assignments: Assignments;
  readonly #sleeper = new Sleeper();
  #sweepAt = 0;
  #isRunning = false;

  constructor(private readonly services: PushServices) {
    this.#assignments = new Assignments(services);
  }

  /** How many subscriptions this node runs. */
  get size(): number {
    return [...this.#senders.values()].reduce((sum, { size }) => sum + size, 0);
  }

  start(): void {
    const { nodes, store } = this.services;
    this.#isRunning = true;
    this.#assignments.onSignal(this.#sleeper.wakeUp);
    // Another node may have taken accounts over, or the store may have lost writes.
    nodes.onNewTerm(() => {
      this.#sweepAt = 0;
      this.#sleeper.wakeUp();
    });
    store.onTaken((key) => {
      if (!key.startsWith(tokenKey(''))) return;
      for (const senders of this.#senders.values())
        for (const sender of senders.values()) if (sender.token && tokenKey(sender.token) === key) sender.restart();
    });
    void this.#keepDispatching();
  }

  /** Call after an account's subscriptions have changed. Returns whether this node watches the account. */
  async notify(accountKey: string): Promise<boolean> {
    const { nodes, background } = this.services;
    try {
      const owner = await this.#assignments.ownerOf(accountKey, this.#hasRoom);
      if (owner !== undefined && owner !== nodes.id) await this.#assignments.signalChange(owner, accountKey);
      else this.#scheduleReview(accountKey);
      return owner === nodes.id;
    } catch (error) {
      // The change itself is stored, so the request has succeeded.
      background.report('assign-subscriptions', error);
      if (this.#isRunning) this.#unsignalled.add(accountKey);
      return false;
    }
  }

  /** The others take over when this node gives up its lease. */
  close(): void {
    this.#isRunning = false;
    this.#sleeper.wakeUp();
    for (const accountKey of this.#senders.keys()) this.#keepOnly(accountKey, []);
  }

  get #hasRoom(): boolean {
    return this.#isRunning && this.services.sessionLimiter.taken < this.services.limits.maxSessions;
  }

  #scheduleReview(accountKey: string): void {
    if (this.#isRunning) this.#due.add(accountKey);
    this.#sleeper.wakeUp();
  }

  async #keepDispatching(): Promise<void> {
    const { background, limits } = this.services;
    while (this.#isRunning) {
      await this.#dispatch().catch((error) => {
        if (this.#isRunning) background.report('assign-subscriptions', error);
        this.#sweepAt = 0;
      });
      await this.#sleeper.sleep(withJitter(limits.leaseTimeout / 4, 1 / 4));
    }
  }

  async #dispatch(): Promise<void> {
    const { records, background } = this.services;
    const [hasLostPeer, changed] = await Promise.all([
      this.#assignments.hasLostPeer(),
      this.#assignments.takeChanged(),
    ]);
    for (const accountKey of changed) this.#due.add(accountKey);
    for (const accountKey of [...this.#unsignalled])
      if (this.#unsignalled.delete(accountKey)) await this.notify(accountKey);
    if (hasLostPeer || Date.now() >= this.#sweepAt) {
      this.#sweepAt = Date.now() + withJitter(SWEEP_INTERVAL, 1 / 4);
      const all = await records.accounts();
      // Each node starts at another place, so that they share a dead node's accounts.
      const first = all.splice(randomInt(all.length + 1));
      for (const accountKey of [...first, ...all, ...this.#senders.keys()]) this.#due.add(accountKey);
    }
    const due = [...this.#due];
    this.#due.clear();
    for (const accountKeys of inChunks(due, ACCOUNTS_AT_ONCE)) {
      if (!this.#isRunning) return;
      const done = await Promise.all(
        accountKeys.map((each) => this.#review(each).catch(background.reporter('assign-subscriptions'))),
      );
      if (!done.every(Boolean)) this.#sweepAt = Math.min(this.#sweepAt, Date.now() + EARLY_SWEEP);
    }
  }

  /** Makes this node's senders agree with the store. False if the account is left without an owner. */
  async #review(accountKey: string): Promise<boolean> {
    const { records, nodes } = this.services;
    const owner = await this.#assignments.ownerOf(accountKey, this.#hasRoom);
    if (owner !== nodes.id) {
      this.#keepOnly(accountKey, []);
      return owner !== undefined;
    }
    const ids = await records.idsOf(accountKey);
    this.#keepOnly(accountKey, ids);
    await Promise.all(ids.map((id) => this.#reviewSubscription(accountKey, id)));
    if (ids.length > 0) return true;
    await records.delistAccount(accountKey);
    await this.#assignments.release(accountKey);
    // A subscription may have been made in this very moment.
    if ((await records.idsOf(accountKey)).length === 0) return true;
    this.#scheduleReview(accountKey);
    await records.enlistAccount(accountKey);
    return true;
  }

  async #reviewSubscription(accountKey: string, id: string): Promise<void> {
    const { records, accounts, background } = this.services;
    const stored = await records.read(id).catch((error) => {
      if (!(error instanceof SealedElsewhere)) throw error;
      background.report('open-subscription', error);
      return null;
    });
    if (stored === undefined) {
      await records.remove(accountKey, id);
      this.#scheduleReview(accountKey);
    }
    if (!stored || !this.#isRunning) return;
    const senders = this.#senders.get(accountKey) ?? new Map<string, Sender>();
    this.#senders.set(accountKey, senders);
    const sender = senders.get(id);
    const onEnd = () => {
      senders.delete(id);
      this.#scheduleReview(accountKey);
    };
    if (!sender) senders.set(id, new Sender(this.services, id, onEnd));
    else if (await isRevoked(this.services, stored.definition)) sender.restart();
    else sender.review(stored);
    // A sender may not log in for weeks, as while its receiver fails, and the old secret may be dropped meanwhile.
    const { credentials } = stored.definition;
    if (credentials) await accounts.resealGrant(credentialsOf(credentials));
  }

  #keepOnly(accountKey: string, ids: string[]): void {
    const senders = this.#senders.get(accountKey);
    for (const [id, sender] of senders ?? []) {
      if (ids.includes(id)) continue;
      sender.stop();
      senders?.delete(id);
    }
    if (ids.length === 0) this.#senders.delete(accountKey);
  }
}
