import { hasCode } from '../../common/errors.js';
import { Sleeper, withJitter } from '../../common/sleeper.js';
import { enableNotify, listenUntil } from '../../imap/commands/push.js';
import type { ImapConnection } from '../../imap/connection.js';
import { readStatus } from '../../imap/responses/mailboxes.js';
import type { UntaggedResponse } from '../../imap/wire/parser.js';
import type { MailContext } from '../context.js';
import { openMailbox } from '../open-mailbox.js';
import { type SearchContext, SearchContexts } from './search-contexts.js';

export interface IdleHost {
  /** The mailbox to keep selected. */
  readonly chosen: string;
  readonly searchContexts: SearchContext[];
  /** Something may have happened in this mailbox. */
  touch(name: string): void;
  /** Anything may have happened. */
  checkAll(): void;
  retryDelay(failures: number, maxMs: number): number;
}

const OF_SELECTED = new Set(['EXISTS', 'EXPUNGE', 'VANISHED', 'FETCH', 'ESEARCH']);

/** Keeps a connection in IDLE or NOTIFY. Notifications only trigger a diff, so a missed one just delays events. */
export class IdleListener {
  readonly #sleeper = new Sleeper();
  #connection: ImapConnection | undefined;
  #isStopped = false;
  #failures = 0;

  constructor(
    private readonly context: MailContext,
    private readonly host: IdleHost,
  ) {
    void this.#run();
  }

  /** Call when the chosen mailbox or the searches have changed. */
  review(): void {
    this.#sleeper.wakeUp();
  }

  stop(): void {
    this.#isStopped = true;
    this.#sleeper.wakeUp();
  }

  async #run(): Promise<void> {
    while (!this.#isStopped) {
      try {
        this.#connection = await this.context.account.connect(this.context.client);
        this.#connection.onClose(this.#sleeper.wakeUp);
        if (!this.#connection.offers('IDLE', 'NOTIFY')) return;
        while (!this.#isStopped) await this.#watchChosen(this.#connection);
      } catch (error) {
        this.context.services.background.report('idle', error);
        // Trying that password again could get the account locked.
        if (hasCode(error, 'login_failed')) return;
      } finally {
        this.#connection?.close();
      }
      // Uses up the wake-up that closing the connection has caused.
      await this.#sleeper.sleep(0);
      if (!this.#isStopped)
        await this.#sleeper.sleep(this.host.retryDelay(this.#failures++, this.context.limits.pollInterval));
    }
  }

  async #watchChosen(connection: ImapConnection): Promise<void> {
    const { context, host } = this;
    const { chosen: name } = host;
    const searchContexts = new SearchContexts(connection);
    await openMailbox(connection, { context, name }, 'read');
    const unsubscribe = connection.onUnsolicited((response) => {
      searchContexts.handleResponse(response);
      this.#handle(response, name, connection);
    });
    try {
      await enableNotify(connection);
      host.checkAll();
      host.touch(name);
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
    if (response.kind === 'data' && name === 'STATUS') this.host.touch(readStatus(response, speaksUtf8).name);
    else if (name === 'LIST' || name === 'NOTIFICATIONOVERFLOW') this.host.checkAll();
    else if (OF_SELECTED.has(name ?? '')) this.host.touch(selected);
  }
}
