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
  /** The text after the status, including any response code. */
  text: ByteString;
}

/**
 * Handlers by response name or status. A handler that returns true consumes the response, so the client never sees it.
 */
export type ResponseHandlers = Partial<Record<string, (response: UntaggedResponse) => boolean>>;

/** The server as one extension sees it: the extensions later in the list are already emulated. */
export interface Server {
  /** The capabilities of the real server. */
  readonly capabilities: Capabilities;
  /** The tag of the client's command. */
  readonly tag: string;
  readonly hasMailboxSelected: boolean;
  readonly limits: Limits;
  /** Responses that no handler consumes go to the client. Concurrent calls are pipelined. */
  run(command: Command, handlers?: ResponseHandlers): Promise<Completion>;
  /** Sends an untagged response as if from the server. `response` is the text after `* `. */
  respond(response: ByteString): Promise<void>;
  /** Runs `work` on a second connection of the same user, so that it does not disturb the selected mailbox. */
  withSideConnection<Result>(work: (connection: ImapConnection) => Promise<Result>): Promise<Result>;
}

/** The emulation of one IMAP extension. The list of extensions is created for each tunnel. */
export interface Extension {
  /** The capabilities that it adds to those of the server. */
  advertises(server: Capabilities, hasSideConnection: boolean): string[];
  /**
   * Decides from a command's first line, which may end in a literal. If false, the command is streamed through
   * unchanged.
   */
  mayServe(name: string, firstLine: string, server: Capabilities): boolean;
  /** Returns undefined to leave the command to the server. Throws an ImapSyntaxError if the command is malformed. */
  serve(command: Command, server: Server): Promise<Completion> | undefined;
  /** Called when another mailbox is selected, or when UIDVALIDITY changes. */
  onNewMailbox?(): void;
}

export const completed = (name: string): Completion => ({ status: 'OK', text: `${name} completed` });

/** Whether the line matches `words`, or ends in a literal so that the rest of the command might. */
export const mayHave = (firstLine: string, words: RegExp): boolean => words.test(firstLine) || firstLine.endsWith('}');
