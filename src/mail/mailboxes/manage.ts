import { runOnce } from '../../accounts/acquire.js';
import { afterChange, GatewayError, invalidRequest } from '../../common/errors.js';
import { mailboxArgument } from '../../imap/command-guard.js';
import { hasAttribute, isSelectable, list, listSubscribed } from '../../imap/commands/list.js';
import { status } from '../../imap/commands/status.js';
import type { ImapConnection } from '../../imap/connection.js';
import type { ListedMailbox } from '../../imap/responses/mailboxes.js';
import { type Argument, syntax } from '../../imap/wire/encoder.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import type { MailContext } from '../context.js';
import { leaveMailbox, type MailboxRef } from '../open-mailbox.js';
import { wireNameOf } from '../wire-name.js';
import { findMailbox } from './find.js';
import { describeMailbox, isSubscribed, lookUp, type Mailbox } from './list.js';

const PIPELINE_DEPTH = 200;

const commandOn = (verb: string, ...wireNames: ByteString[]): Argument[] => [
  syntax(verb),
  ...wireNames.map(mailboxArgument),
];

/** Runs what follows a change. Its failure must not pass for that of the change. */
async function after<Result>(change: string, rest: () => Promise<Result>): Promise<Result> {
  try {
    return await rest();
  } catch (error) {
    throw afterChange(error, `The mailbox was ${change}, but a later step failed.`);
  }
}

// Unselects first, since servers disagree on what happens when the selected mailbox is deleted or renamed.
async function findExisting(connection: ImapConnection, ref: MailboxRef): Promise<ListedMailbox> {
  await leaveMailbox(connection);
  return findMailbox(connection, ref);
}

/** Checks that the name is unused, since not every server says why it refuses CREATE or RENAME. */
async function findFree(connection: ImapConnection, name: string): Promise<ByteString> {
  const delimiter = (await lookUp(connection, 'INBOX'))?.delimiter;
  if (delimiter && name.split(delimiter).includes('')) {
    throw invalidRequest(`name has an empty level. A ${delimiter} must stand between the names of parent and child.`);
  }
  const wireName = await wireNameOf(connection, name);
  const listed = await lookUp(connection, wireName);
  if (!listed || !isSelectable(listed)) return wireName;
  throw new GatewayError('mailbox_exists', `There is already a mailbox named ${JSON.stringify(name)}.`);
}

export function createMailbox(context: MailContext, name: string, subscribed: boolean): Promise<Mailbox> {
  const prepare = (connection: ImapConnection) => findFree(connection, name);
  return runOnce(context, prepare, async (connection, wireName) => {
    await connection.run(commandOn('CREATE', wireName), undefined, 'invalid_request');
    return after('created', async () => {
      // A refused SUBSCRIBE shows as `subscribed: false` in the result.
      if (subscribed) await connection.attempt(commandOn('SUBSCRIBE', wireName));
      return describeMailbox(connection, wireName);
    });
  });
}

export function setSubscribed(ref: MailboxRef, subscribed: boolean): Promise<Mailbox> {
  const prepare = (connection: ImapConnection) => findExisting(connection, ref);
  return runOnce(ref.context, prepare, async (connection, { wireName }) => {
    const mailbox = await describeMailbox(connection, wireName);
    if (mailbox.subscribed === subscribed) return mailbox;
    if (connection.isImap2bis)
      throw new GatewayError('not_supported', 'The mail server speaks IMAP2bis, which has no subscriptions.');
    await connection.run(commandOn(subscribed ? 'SUBSCRIBE' : 'UNSUBSCRIBE', wireName));
    return { ...mailbox, subscribed };
  });
}

/** Children and subscriptions move too. Renaming INBOX moves only its messages. */
export function renameMailbox(ref: MailboxRef, newName: string): Promise<Mailbox> {
  async function prepare(connection: ImapConnection) {
    const { name, wireName, delimiter } = await findExisting(connection, ref);
    const isChild = (other: string) => name !== 'INBOX' && delimiter !== null && other.startsWith(name + delimiter);
    if (isChild(newName)) throw invalidRequest('A mailbox cannot be moved into itself.');
    const subscribed = await listSubscribed(connection, '*');
    const followers = [...(await list(connection, '*')).values()].filter(
      (each) => isSubscribed(each, subscribed) && (isChild(each.name) || (each.name === name && name !== 'INBOX')),
    );
    return { from: wireName, to: await findFree(connection, newName), followers };
  }
  return runOnce(ref.context, prepare, async (connection, { from, to, followers }) => {
    await connection.run(commandOn('RENAME', from, to), undefined, 'invalid_request');
    // The rename has succeeded, so a refusal here only shows as a missing subscription.
    const commands = followers.flatMap(({ wireName }) => [
      commandOn('UNSUBSCRIBE', wireName),
      commandOn('SUBSCRIBE', to + wireName.slice(from.length)),
    ]);
    return after('renamed', async () => {
      while (commands.length > 0)
        await Promise.all(commands.splice(0, PIPELINE_DEPTH).map((command) => connection.attempt(command)));
      return describeMailbox(connection, to);
    });
  });
}

/** Its children stay, whatever `force` says. */
export function deleteMailbox(ref: MailboxRef, force: boolean): Promise<void> {
  async function prepare(connection: ImapConnection): Promise<ByteString> {
    if (ref.name === 'INBOX') throw new GatewayError('not_allowed', 'INBOX cannot be deleted.');
    const mailbox = await findExisting(connection, ref);
    if (!isSelectable(mailbox) && hasAttribute(mailbox, '\\HasChildren')) {
      throw new GatewayError('conflict', 'This name only holds other mailboxes. Delete those first.');
    }
    const total = force || !isSelectable(mailbox) ? 0 : (await status(connection, mailbox.wireName))?.total;
    if (total === 0) return mailbox.wireName;
    const held = `The mailbox holds mail${total ? ` (total ${total})` : ''}`;
    throw new GatewayError('mailbox_not_empty', `${held}. To delete that too, add force=true.`);
  }
  return runOnce(ref.context, prepare, async (connection, wireName) => {
    await connection.run(commandOn('DELETE', wireName), undefined, 'conflict');
    // Servers may refuse this for a mailbox that was not subscribed. At worst, a stale subscription remains.
    await connection
      .attempt(commandOn('UNSUBSCRIBE', wireName))
      .catch(ref.context.services.background.reporter('unsubscribe'));
  });
}
