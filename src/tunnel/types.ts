import type { Readable, Writable } from 'node:stream';
import type { Credentials } from '../auth/credentials.js';
import type { GatewayError } from '../common/errors.js';
import type { ResponseOutput } from './response-output.js';

export interface LoginState {
  isLoggedIn: boolean;
  isLoggedOut: boolean;
}

/** What a tunnel needs of its server's side, in either protocol. */
export interface ServerSide {
  readonly output: ResponseOutput;
  /** Whether every command has ended, and the client has seen only whole responses. */
  readonly isQuiet: boolean;
  /** The server has begun to read a command, and waits for its end. */
  readonly isMidCommand: boolean;
  /** Reads on, now that the output has a client. */
  relay(): void;
  close(): void;
}

/** What an IMAP connection has become through the commands sent on it. */
export interface ConnectionState extends LoginState {
  hasMailboxSelected: boolean;
  /** The extensions that the client asked to ENABLE. */
  enabled: Set<string>;
}

/** Enough to prove, on another connection, that a client's message numbers still hold. */
export interface MailboxSnapshot {
  wireName: string;
  isReadOnly: boolean;
  hasCondstore: boolean;
  uidValidity: number;
  /** How many messages the client knows of. */
  exists: number;
  /** Every message below this UID has been made known to it. */
  uidNext: number;
}

/** What a new connection must restore. It is stored in the directory. */
export interface TunnelState {
  isLoggedIn: boolean;
  enabled: string[];
  awaitsData: boolean;
  /** Missing if none is selected. */
  mailbox?: MailboxSnapshot | 'unknown';
  /** In SMTP, a message has been begun. */
  isInTransaction?: boolean;
}

export interface LoginAttempt {
  /** Call once. `failed` counts it against the user and the address. */
  end(failed: boolean): Promise<void>;
}

/** One client's turn on a tunnel: a POST, or the whole life of a WebSocket. */
export interface Exchange {
  /**
   * `in-response`: the input is one batch, and a continuation ends the turn.
   * `persistent` and `websocket`: both sides talk freely. A WebSocket that closes never completes its last line.
   */
  mode: 'in-response' | 'persistent' | 'websocket';
  /** Its end ends the turn. If it is destroyed first, the client has vanished. */
  input: Readable;
  /** The length of the input, where the client has said it. */
  inputLength?: number;
  /** Gets each response in one write, and a long one in several. The tunnel never ends it. */
  output: Writable;
  /** Asked before a login's credentials are sent. It throws to refuse them. */
  beginLogin(user: string): Promise<LoginAttempt>;
  /** Awaited before the next command. There are no credentials if the mechanism cannot be repeated. */
  onLogin(credentials: Credentials | undefined): Promise<void> | void;
}

export interface Outcome {
  /** A command ended in NO or BAD, or was not sent. */
  refused: boolean;
  /** The output ends in a `+`, and the next turn must bring the data. */
  awaitsData: boolean;
  /** The limit that was passed, or why the tunnel closed, unless by LOGOUT. */
  error: GatewayError | undefined;
  /** Missing if the turn never began. */
  left?: TunnelState;
}
