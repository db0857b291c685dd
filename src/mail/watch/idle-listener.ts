import { hasCode } from '../../common/errors.js';
import { Sleeper, withJitter } from '../../common/sleeper.js';
import { enableNotify, listenUntil } from '../../imap/commands/push.js';
import type { ImapConnection } from '../../imap/connection.js';
import { readStatus } from '../../imap/responses/mailboxes.js';
import type { UntaggedResponse } from '../../imap/wire/parser.js';
import type { MailContext } from '../context.js';
import { openMailbox } from '../open-mailbox.js';
import { RetryDelay } from './retry-delay.js';
import { type SearchContext, SearchContexts } from './search-contexts.js';
import type { Hint } from './watched-mailbox.js';

export interface IdleHost {
  /** The mailbox to keep selected. */
  readonly chosen: string;
  readonly searchContexts: SearchContext[];
  /** Something may have happened in this mailbox. */
  touch(name: string, hint: Hint): void;
  /** Anything may have happened. */
  checkAll(): void;
  /** The server has refused the credentials, and IDLE has ended for good. */
  onIdleRefused(error: unknown): void;
  /** The server has answered, or an attempt has failed with this error. */
  onContact(error?: unknown): void;
  retryDelay(failures: number, maxMs: number): number;
}

const OF_SELECTED = new Set(['EXISTS', 'EXPUNGE', 'VANISHED', 'ESEARCH']);
const MAX_START_WAIT_MS = 500;

/** Keeps a connection in IDLE or NOTIFY. Notifications only trigger a diff, so a missed one just delays events. */
export class IdleListener {
  readonly #sleeper = new Sleeper();
  readonly #pause = new RetryDelay();
  /** Those who wait for the next attempt to watch the chosen mailbox. */
  readonly #waiting = new Set<() => void>();
  /** The mailbox that is watched, or null while none can be. */
  #watched: string | null | undefined;
  #connection: ImapConnection | undefined;
  #hasNotify = false;
  #isStopped = false;
  #failures = 0;

  constructor(
    private readonly context: MailContext,
    private readonly host: IdleHost,
  ) {
    void this.#run();
  }

  /** Whether the server now announces the changes in these mailboxes. Null stands for all. */
  covers(names: string[] | null): boolean {
    return Boolean(this.#watched) && (this.#hasNotify || Boolean(names?.every((name) => name === this.#watched)));
  }

  /** Call when the chosen mailbox or the searches have changed. */
  review(): void {
    this.#sleeper.wakeUp();
  }

  /** Waits, but only briefly, until the chosen mailbox is watched or that has failed. */
  async untilWatching(): Promise<void> {
    if (this.#watched === null || this.#watched === this.host.chosen) return;
    const sleeper = new Sleeper();
    this.#waiting.add(sleeper.wakeUp);
    await sleeper.sleep(MAX_START_WAIT_MS);
    this.#waiting.delete(sleeper.wakeUp);
  }

  stop(): void {
    this.#isStopped = true;
    this.#sleeper.wakeUp();
  }

  #setWatched(name: string | null): void {
    this.#watched = name;
    for (const wakeUp of this.#waiting) wakeUp();
  }

  async #run(): Promise<void> {
    while (!this.#isStopped) {
      try {
        this.#connection = await this.context.account.connect(this.context.client);
        this.host.onContact();
        this.#connection.onClose(this.#sleeper.wakeUp);
        if (!this.#connection.offers('IDLE', 'NOTIFY')) return;
        for (const visited = new Set<string>(); !this.#isStopped; ) await this.#watchChosen(this.#connection, visited);
      } catch (error) {
        this.context.services.background.report('idle', error);
        this.host.onContact(error);
        // Trying that password again could get the account locked.
        if (hasCode(error, 'login_failed')) return this.host.onIdleRefused(error);
        this.#pause.extendFor(error);
      } finally {
        this.#setWatched(null);
        this.#connection?.close();
      }
      // Uses up the wake-up that closing the connection has caused.
      await this.#sleeper.sleep(0);
      if (!this.#isStopped)
        await this.#sleeper.sleep(this.host.retryDelay(this.#failures++, this.context.limits.pollInterval));
      while (!this.#isStopped && this.#pause.leftMs > 0) await this.#sleeper.sleep(this.#pause.leftMs);
    }
  }

  async #watchChosen(connection: ImapConnection, visited: Set<string>): Promise<void> {
    const { context, host } = this;
    const { chosen: name } = host;
    const searchContexts = new SearchContexts(connection);
    await openMailbox(connection, { context, name }, 'read');
    const unsubscribe = connection.onUnsolicited((response) => {
      searchContexts.handleResponse(response);
      this.#handle(response, name, connection);
    });
    try {
      this.#hasNotify = await enableNotify(connection);
      if (connection.offers('NOTIFY')) host.checkAll();
      // A flag that changed while the mailbox was not watched leaves no other trace. But listeners that take turns
      // with different mailboxes must not have all flags fetched at each turn.
      host.touch(name, visited.has(name) ? 'change' : 'flags');
      visited.add(name);
      this.#setWatched(name);
      const idleMs = Math.min(context.limits.pollInterval, context.limits.commandTimeout / 2);
      while (!this.#isStopped && host.chosen === name) {
        await searchContexts.keep(host.searchContexts.filter(({ mailbox }) => mailbox === name));
        await listenUntil(connection, this.#sleeper.sleep(withJitter(idleMs, 1 / 4)));
        this.#failures = 0;
      }
    } finally {
      unsubscribe();
      searchContexts.abandon();
    }
  }

  #handle(response: UntaggedResponse, selected: string, { speaksUtf8 }: ImapConnection): void {
    const name = response.kind === 'data' ? response.name : response.code?.name;
    // After an overflow the server behaves as after NOTIFY NONE (RFC 5465).
    if (name === 'NOTIFICATIONOVERFLOW') this.#hasNotify = false;
    if (response.kind === 'data' && name === 'STATUS') this.host.touch(readStatus(response, speaksUtf8).name, 'flags');
    else if (name === 'LIST' || name === 'NOTIFICATIONOVERFLOW') this.host.checkAll();
    else if (name === 'FETCH' || name === 'UIDFETCH') this.host.touch(selected, 'fetch');
    else if (OF_SELECTED.has(name ?? '')) this.host.touch(selected, 'change');
  }
}
