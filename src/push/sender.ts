import { fixedSource } from '../accounts/credential-source.js';
import { MemoryScope } from '../accounts/memory-scope.js';
import { credentialsOf } from '../auth/stored-credentials.js';
import { GatewayError } from '../common/errors.js';
import { backOff, Sleeper } from '../common/sleeper.js';
import { DAY } from '../common/units.js';
import type { MailContext } from '../mail/context.js';
import { RetryDelay } from '../mail/watch/retry-delay.js';
import { Journal, Superseded } from './journal.js';
import { keyOfAccount, type StoredSubscription } from './records.js';
import { Run } from './run.js';
import { isRevoked, type PushServices } from './services.js';
import { type Definition, NOTICE_PERIOD } from './subscription.js';

// A longer timer would overflow.
const MAX_TIMER = 20 * DAY;

interface OpenAccount {
  context: MailContext;
  close(): void;
}

/** Keeps one subscription running on this node. After a change or a failure, it starts again from the stored record. */
export class Sender {
  readonly #sleeper = new Sleeper();
  #abort = new AbortController();
  #journal: Journal | undefined;
  #isStopped = false;

  /** `onEnd` is called when the subscription has ended, and not after `stop`. */
  constructor(
    private readonly services: PushServices,
    private readonly id: string,
    onEnd: () => void,
  ) {
    void this.#keepRunning().then(() => this.#isStopped || onEnd());
  }

  /** The id of the token that made the subscription. */
  get token(): string | undefined {
    return this.#journal?.current.definition.token?.id;
  }

  /** Call with the record as it has just been read. */
  review({ sealedDefinition }: StoredSubscription): void {
    if (sealedDefinition !== this.#journal?.current.sealedDefinition) this.restart();
  }

  restart(): void {
    this.#abort.abort();
    this.#sleeper.wakeUp();
  }

  stop(): void {
    this.#isStopped = true;
    this.restart();
  }

  async #keepRunning(): Promise<void> {
    const { background, limits } = this.services;
    for (let failures = 0; !this.#isStopped; ) {
      const startedAt = performance.now();
      this.#abort = new AbortController();
      try {
        return await this.#runOnce(this.#abort.signal);
      } catch (error) {
        if (this.#abort.signal.aborted || error instanceof Superseded) continue;
        background.report('push', error);
        if (performance.now() - startedAt > limits.pollInterval) failures = 0;
        const pause = new RetryDelay();
        pause.extendFor(error);
        // Uses up the wake-up of an earlier restart.
        await this.#sleeper.sleep(0);
        if (!this.#abort.signal.aborted)
          await this.#sleeper.sleep(Math.max(pause.leftMs, backOff(failures++, limits.pollInterval)));
      }
    }
  }

  /** Returns when the subscription has ended. */
  async #runOnce(signal: AbortSignal): Promise<void> {
    const { records } = this.services;
    const stored = await records.read(this.id);
    if (!stored) return;
    const { expiresAt, account } = stored.definition;
    this.#journal = new Journal(this.services, stored, signal);
    const hasEnded = Date.now() >= expiresAt + NOTICE_PERIOD || (await isRevoked(this.services, stored.definition));
    if (!hasEnded) await this.#deliver(this.#journal, signal);
    await records.remove(keyOfAccount(account), this.id);
  }

  async #deliver(journal: Journal, signal: AbortSignal): Promise<void> {
    if (journal.current.needsResealing) await journal.save({});
    signal.throwIfAborted();
    const { definition } = journal.current;
    const endsAt = definition.expiresAt + (definition.stoppedBy === 'expired' ? NOTICE_PERIOD : 0);
    let opened: OpenAccount | undefined;
    try {
      if (Date.now() < endsAt) opened = this.#openAccount(definition);
    } catch (error) {
      await journal.noteStall(error);
      throw error;
    }
    const run = new Run(this.services, journal, opened?.context, signal);
    const leftMs = Math.min(endsAt - Date.now(), MAX_TIMER);
    const timer = leftMs > 0 ? setTimeout(() => this.restart(), leftMs).unref() : undefined;
    const mayReturn = () => !this.#isStopped && !journal.current.definition.stoppedBy && Date.now() < endsAt;
    signal.addEventListener('abort', () => run.closeFeed(mayReturn()));
    try {
      await run.deliverAll();
      run.closeFeed(false);
    } finally {
      clearTimeout(timer);
      run.closeFeed(mayReturn());
      opened?.close();
    }
  }

  #openAccount({ credentials }: Definition): OpenAccount | undefined {
    const { accounts, sessionLimiter, limits, mail: services } = this.services;
    if (!credentials) return undefined;
    const source = fixedSource(credentialsOf(credentials));
    if (!accounts.canServe(source.current))
      throw new GatewayError('upstream_unreachable', "A subscription's upstream is not in this node's settings.");
    const { account, close } = accounts.open(source);
    try {
      const permit = sessionLimiter.take();
      // Nothing is reserved in this scope: each read has one of its own.
      const memory = new MemoryScope(services.memory, account.foldedId);
      const release = () => {
        permit.release();
        close();
      };
      return { context: { account, limits, memory, services }, close: release };
    } catch (error) {
      close();
      throw error;
    }
  }
}
