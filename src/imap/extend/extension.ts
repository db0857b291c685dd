import type { Limits } from '../../config/settings.js';
import type { Capabilities } from '../capabilities.js';
import type { ImapConnection } from '../connection.js';
import type { UntaggedResponse } from '../wire/parser.js';
import type { ByteString } from '../wire/scanner.js';

export interface Command {
  /** In upper case, such as `LIST` or `UID SEARCH`. */
  name: string;
  /** As on the wire, with any literals in place. */
  args: ByteString;
}

export interface Completion {
  status: string;
  /** All that follows the status, with any code. */
  text: ByteString;
}

/** By the name of a response, or its status. One for which the taker returns true goes no further. */
export type ResponseHandlers = Partial<Record<string, (response: UntaggedResponse) => boolean>>;

/** The server as one extension sees it: with the extensions below that one already supplied. */
export interface Server {
  /** The server's own. */
  readonly capabilities: Capabilities;
  /** That of the client's command. */
  readonly tag: string;
  readonly hasMailboxSelected: boolean;
  readonly limits: Limits;
  /** What is not taken goes on to the client. Commands that are run at once are pipelined. */
  run(command: Command, handlers?: ResponseHandlers): Promise<Completion>;
  /** Sends a response as if the server had, given what follows `* `. */
  respond(response: ByteString): Promise<void>;
  /** A second connection of the same user, for work that would disturb the selected mailbox. */
  withSideConnection<Result>(work: (connection: ImapConnection) => Promise<Result>): Promise<Result>;
}

/** Made anew for each tunnel. */
export interface Extension {
  /** The capabilities that it adds to these. */
  advertises(server: Capabilities, hasSideConnection: boolean): string[];
  /** Judged by a command's first line, which may end in a literal. Any other command streams past untouched. */
  mayServe(name: string, firstLine: string, server: Capabilities): boolean;
  /** Undefined leaves the command to the server. It throws an ImapSyntaxError for a malformed one. */
  serve(command: Command, server: Server): Promise<Completion> | undefined;
  /** Another mailbox is selected, or this one's UIDs have changed. */
  onNewMailbox?(): void;
}

export const completed = (name: string): Completion => ({ status: 'OK', text: `${name} completed` });

/** Whether a line has one of these words, or may have after its literal. */
export const mayHave = (firstLine: string, words: RegExp): boolean => words.test(firstLine) || firstLine.endsWith('}');
