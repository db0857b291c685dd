import type { Account } from '../../accounts/accounts.js';
import { hasCode } from '../../common/errors.js';
import { backOff, Sleeper } from '../../common/sleeper.js';
import { enableNotify, listenUntil } from '../../imap/commands/push.js';
import type { ImapConnection } from '../../imap/connection.js';
import { readStatus } from '../../imap/responses/mailboxes.js';
import type { UntaggedResponse } from '../../imap/wire/parser.js';
import { openMailbox } from '../open-mailbox.js';
import { type SearchContext, SearchContexts } from './search-contexts.js';

export interface IdleHost {
  /** The mailbox to hear of at once. */
  readonly chosen: string;
  readonly contexts: SearchContext[];
  /** Something may have happened in this mailbox. */
  touch(name: string): void;
  /** Anything may have happened. */
  checkAll(): void;
}

const OF_SELECTED = new Set(['EXISTS', 'EXPUNGE', 'VANISHED', 'FETCH', 'ESEARCH']);

/** Keeps a connection on which the server can push. It only tells where to look, so a lost hint loses no news. */
export class IdleListener {
  readonly #sleeper = new Sleeper();
  #connection: ImapConnection | undefined;
  #isStopped = false;
  #failures = 0;

  constructor(
    private readonly account: Account,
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
        this.#connection = await this.account.connect();
        this.#connection.onClose(this.#sleeper.wakeUp);
        if (!this.#connection.offers('IDLE', 'NOTIFY')) return;
        while (!this.#isStopped) await this.#watchChosen(this.#connection);
      } catch (error) {
        // Trying that password again could get the account locked.
        if (hasCode(error, 'login_failed')) return;
      } finally {
        this.#connection?.close();
      }
      // The closing of the connection has rung it.
      await this.#sleeper.sleep(0);
      if (!this.#isStopped) await this.#sleeper.sleep(backOff(this.#failures++, this.account.limits.pollInterval));
    }
  }

  async #watchChosen(connection: ImapConnection): Promise<void> {
    const { account, host } = this;
    const { chosen: name } = host;
    const contexts = new SearchContexts(connection);
    await openMailbox(connection, { account, name }, 'read');
    const unsubscribe = connection.onUnsolicited((response) => {
      contexts.hear(response);
      this.#hear(response, name, connection);
    });
    try {
      await enableNotify(connection);
      host.checkAll();
      host.touch(name);
      const rest = Math.min(account.limits.pollInterval, account.limits.commandTimeout / 2);
      while (!this.#isStopped && host.chosen === name) {
        await contexts.keep(host.contexts.filter(({ mailbox }) => mailbox === name));
        await listenUntil(connection, this.#sleeper.sleep(rest));
        this.#failures = 0;
      }
    } finally {
      unsubscribe();
      contexts.abandon();
    }
  }

  #hear(response: UntaggedResponse, selected: string, { speaksUtf8 }: ImapConnection): void {
    const name = response.kind === 'data' ? response.name : response.code?.name;
    if (response.kind === 'data' && name === 'STATUS') this.host.touch(readStatus(response, speaksUtf8).name);
    else if (name === 'LIST' || name === 'NOTIFICATIONOVERFLOW') this.host.checkAll();
    else if (OF_SELECTED.has(name ?? '')) this.host.touch(selected);
  }
}
