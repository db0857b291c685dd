import type { Transitions } from '../common/state-machine.js';

/**
 * The states of RFC 9051 section 3, and three of the gateway's own:
 * - `greeting`: the server has not sent its first line.
 * - `closed`: the connection was closed by either side, or has failed.
 * - `detached`: the socket was handed to a tunnel or to a TLS handshake.
 *
 * `logout` begins with the server's BYE. Running commands may still complete, but no new one is sent.
 */
export type ImapState =
  'greeting' | 'not-authenticated' | 'authenticated' | 'selected' | 'logout' | 'closed' | 'detached';

const ENDINGS = ['logout', 'closed', 'detached'] as const;

export const IMAP_TRANSITIONS: Transitions<ImapState> = {
  greeting: ['not-authenticated', 'authenticated', ...ENDINGS],
  'not-authenticated': ['authenticated', ...ENDINGS],
  authenticated: ['selected', ...ENDINGS],
  selected: ['authenticated', ...ENDINGS],
  logout: ['closed', 'detached'],
  closed: [],
  detached: [],
};

/**
 * The states of one command:
 * - `queued`: it waits until the commands before it have been written.
 * - `awaiting-continuation`: it has announced a literal, and the server must answer `+` or refuse the command.
 * - `sending`: the server has answered `+`, and the literal is being written.
 * - `sent`: its last line has been written.
 * - `completed`: its tagged response has arrived.
 */
export type CommandState = 'queued' | 'awaiting-continuation' | 'sending' | 'sent' | 'completed';

export const COMMAND_TRANSITIONS: Transitions<CommandState> = {
  queued: ['awaiting-continuation', 'sent'],
  'awaiting-continuation': ['sending', 'completed'],
  sending: ['awaiting-continuation', 'sent'],
  sent: ['completed'],
  completed: [],
};
