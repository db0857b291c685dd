import type { CommandListener } from './running-commands.js';
import type { StatusResponse, UntaggedResponse } from './wire/parser.js';

// Before the SELECT has completed, these can only be about the previous selection.
const MESSAGE_DATA = new Set(['FETCH', 'UIDFETCH', 'SEARCH', 'ESEARCH', 'SORT', 'THREAD', 'EXPUNGE', 'VANISHED']);

/** Never reaches a client: the work is done again, on the mailbox as the SELECT found it. */
class Unmet extends Error {}

/**
 * What the commands that are pipelined behind a SELECT or EXAMINE assume of its result. Unless that holds, they receive
 * no message data and they throw. It also fails if the server lets one of them overtake the SELECT.
 */
export class Precondition {
  #isMet: boolean | undefined;
  #hasRunCommand = false;

  get isMet(): boolean {
    return this.#isMet === true;
  }

  /** Whether the server has answered OK to any of the commands, even in vain. */
  get hasRunCommand(): boolean {
    return this.#hasRunCommand;
  }

  /** Call as the SELECT completes, before the next response is read. Only the first call counts. */
  settle(isMet: boolean): void {
    this.#isMet ??= isMet;
  }

  check(): void {
    if (this.#isMet === false) throw new Unmet();
  }

  /** Wraps the listener of a command that depends on it. */
  filter(listener: CommandListener): CommandListener {
    if (this.#isMet) return listener;
    return {
      onUntagged: (response: UntaggedResponse) => {
        if (response.kind === 'data' && MESSAGE_DATA.has(response.name)) this.settle(false);
        if (this.#isMet !== false) listener.onUntagged?.(response);
      },
      claimLiteral: (before, size) => (this.#isMet ? listener.claimLiteral?.(before, size) : undefined),
      onCompleted: (completion: StatusResponse) => {
        this.settle(false);
        this.#hasRunCommand ||= completion.status === 'OK';
        listener.onCompleted?.(completion);
      },
    };
  }
}
