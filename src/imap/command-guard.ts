import type { Argument } from './wire/encoder.js';
import type { ByteString } from './wire/scanner.js';

/** Limits what one user of a pooled connection may see and send. */
export interface CommandGuard {
  /** Whether a listing may show this mailbox. */
  shows(name: string): boolean;
  /** Throws if the command must not be sent. */
  check(command: readonly Argument[]): void;
}

const mailboxNames = new WeakSet<Buffer>();

/** Marks the argument as a mailbox's name, so that a guard finds it in any command. */
export function mailboxArgument(wireName: ByteString): Buffer {
  const argument = Buffer.from(wireName, 'latin1');
  mailboxNames.add(argument);
  return argument;
}

export const mailboxesNamedIn = (command: readonly Argument[]): ByteString[] =>
  command.flatMap((each) => (Buffer.isBuffer(each) && mailboxNames.has(each) ? each.toString('latin1') : []));
