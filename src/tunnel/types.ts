import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import type { SendAttempt } from '../accounts/send-limiter.js';
import type { Credentials } from '../auth/credentials.js';
import type { LoginAttempt } from '../auth/login-attempt.js';
import type { GatewayError } from '../common/errors.js';
import type { ResponseOutput } from './response-output.js';

export interface LoginState {
  isLoggedIn: boolean;
  isLoggedOut: boolean;
}

/** The server's side of a tunnel, for either protocol. */
export interface ServerSide {
  readonly socket: Socket;
  readonly output: ResponseOutput;
  /** Whether every command has ended, and the client has seen only whole responses. */
  readonly isQuiet: boolean;
  /** The server has begun to read a command, and waits for its end. */
  readonly isMidCommand: boolean;
  /** Resumes relaying, once the output has a client. */
  relay(): void;
  close(): void;
}

/** The state of a tunnel's IMAP connection, tracked from the commands sent on it. */
export interface ConnectionState extends LoginState {
  hasMailboxSelected: boolean;
  /** The extensions that the client asked to ENABLE. */
  enabled: Set<string>;
}

/** Enough of the selected mailbox to check, on a new connection, that the client's sequence numbers are still valid. */
export interface MailboxSnapshot {
  wireName: string;
  isReadOnly: boolean;
  hasCondstore: boolean;
  uidValidity: number;
  /** How many messages the client knows of. */
  exists: number;
  /** The client has been told of every message below this UID. */
  uidNext: number;
}

/** What a replacement connection must restore. It is kept in the key-value store. */
export interface TunnelState {
  isLoggedIn: boolean;
  enabled: string[];
  awaitsData: boolean;
  /** Missing if none is selected. */
  mailbox?: MailboxSnapshot | 'unknown';
  /** SMTP only: a mail transaction is open. */
  isInTransaction?: boolean;
}

/** One client's turn on a tunnel: a POST, or the whole life of a WebSocket. */
export interface Exchange {
  /**
   * `in-response`: the input is one batch, and a continuation request ends the turn.
   * `persistent` and `websocket`: both sides send at any time. If a WebSocket closes mid-line, that line is dropped.
   */
  mode: 'in-response' | 'persistent' | 'websocket';
  /** The turn ends when this stream ends. If it is destroyed first, the client has disconnected. */
  input: Readable;
  /** The length of the input, if the client declared it. */
  inputLength?: number;
  /** Gets each response in one write, and a long one in several. The tunnel never ends it. */
  output: Writable;
  /** Called before a login's credentials are sent. It throws to refuse the login. */
  beginLogin(user: string): Promise<LoginAttempt>;
  /** SMTP only. Called before a message's content is sent. */
  beginSend(): SendAttempt;
  /** Awaited before the next command. There are no credentials if the mechanism cannot be repeated. */
  onLogin(credentials: Credentials | undefined): Promise<void> | void;
}

export interface Outcome {
  /** A command ended in NO or BAD, or was not sent. */
  refused: boolean;
  /** The output ends in a `+`, and the next turn must bring the data. */
  awaitsData: boolean;
  /** The limit that was exceeded, or why the tunnel closed. Undefined after LOGOUT. */
  error: GatewayError | undefined;
  /** The tunnel's state at the end of the turn. Missing if the turn never began. */
  finalState?: TunnelState;
}
