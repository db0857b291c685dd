import { withRetry } from '../../accounts/acquire.js';
import { afterChange, GatewayError, hasCode } from '../../common/errors.js';
import { isSelectable, list } from '../../imap/commands/list.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { MailContext } from '../context.js';
import { transferMessages } from '../mutations/transfer.js';
import { wireNameOf } from '../wire-name.js';
import { type Extras, listMailboxes, lookUp, type Mailbox } from './list.js';
import { createMailbox, deleteMailbox } from './manage.js';

/** A place in the hierarchy. The root, and a level that the server does not list, has no mailbox. */
export interface Folder {
  levels: string[];
  mailbox?: Mailbox;
  children: Map<string, Folder>;
}

export async function readTree(context: MailContext, extras: Extras = {}): Promise<Folder> {
  const root: Folder = { levels: [], children: new Map() };
  for (const mailbox of (await listMailboxes(context, extras)).mailboxes) {
    const { name, delimiter } = mailbox;
    let folder = root;
    for (const level of (delimiter ? name.split(delimiter) : [name]).filter(Boolean)) {
      const child = folder.children.get(level) ?? { levels: [...folder.levels, level], children: new Map() };
      folder.children.set(level, child);
      folder = child;
    }
    if (folder !== root) folder.mailbox ??= mailbox;
  }
  return root;
}

/** macOS sends names in NFD, and other systems in NFC. An exact match wins if the server has both forms. */
const childNamed = ({ children }: Folder, level: string): Folder | undefined =>
  children.get(level) ?? [...children].find(([name]) => name.normalize() === level.normalize())?.[1];

export const folderAt = (root: Folder, levels: string[]): Folder | undefined =>
  levels.reduce<Folder | undefined>((folder, level) => folder && childNamed(folder, level), root);

/** Parents come before their children. */
export const withDescendants = (folder: Folder): Folder[] => [
  folder,
  ...[...folder.children.values()].flatMap(withDescendants),
];

/** True for a selectable mailbox even if its STATUS failed, since that does not mean it is empty. */
export const holdsMail = (folder: Folder): folder is Folder & { mailbox: Mailbox } =>
  folder.mailbox !== undefined && isSelectable(folder.mailbox);

export const isReadable = (folder: Folder): folder is Folder & { mailbox: Mailbox } =>
  typeof folder.mailbox?.total === 'number';

/** The full mailbox name for a path, joined with the server's hierarchy delimiter. */
export function nameAt(context: MailContext, levels: string[]): Promise<string> {
  const [top = ''] = levels;
  if (levels.length === 1 && /^[\w ]+$/.test(top)) return Promise.resolve(top);
  return withRetry(context, async (connection) => {
    const listed = (await lookUp(connection, await wireNameOf(connection, top))) ?? (await lookUp(connection, 'INBOX'));
    // A token may see neither of those.
    const { delimiter } = listed ?? [...(await list(connection, '*')).values()][0] ?? {};
    if (delimiter ? levels.every((level) => !level.includes(delimiter)) : levels.length === 1)
      return levels.join(delimiter ?? '');
    const why = delimiter ? `a name cannot contain the delimiter ${delimiter}` : 'mailboxes have no levels';
    throw new GatewayError('not_allowed', `On this mail server, ${why}.`);
  });
}

function unlessGone(error: unknown): void {
  if (!hasCode(error, 'mailbox_not_found', 'conflict')) throw error;
}

/** Makes the changes in turn. A failure after the first one says what `partial` says. */
async function changeInSteps(steps: (() => Promise<unknown>)[], partial: string): Promise<void> {
  for (const [index, step] of steps.entries())
    await step().catch((error) => Promise.reject(index > 0 ? afterChange(error, partial) : error));
}

/** Deletes a folder with all its mail and descendants. */
export async function deleteFolder(context: MailContext, folder: Folder): Promise<void> {
  if (folder.levels.length === 0 || folder.mailbox?.name === 'INBOX') {
    throw new GatewayError('not_allowed', 'Neither INBOX nor the root can be deleted.');
  }
  const mailboxes = withDescendants(folder)
    .flatMap(({ mailbox }) => mailbox ?? [])
    .reverse();
  const withMail =
    ({ name }: Mailbox) =>
    () =>
      deleteMailbox({ context, name }, true);
  // Some servers remove a \Noselect parent with its last child, and some keep it, so "not found" is no error here.
  const asParent =
    ({ name }: Mailbox) =>
    () =>
      deleteMailbox({ context, name }, false).catch(unlessGone);
  const parents = mailboxes.filter((mailbox) => !isSelectable(mailbox));
  const steps = [...mailboxes.filter(isSelectable).map(withMail), ...parents.map(asParent)];
  await changeInSteps(steps, 'Some of the mailboxes were deleted, with their mail.');
}

/** Without `isDeep`, the copy is empty. */
export function copyFolder(context: MailContext, folder: Folder, to: string[], isDeep: boolean): Promise<void> {
  const steps = (isDeep ? withDescendants(folder) : [folder]).flatMap((each) => {
    let name: string;
    async function create() {
      name = await nameAt(context, [...to, ...each.levels.slice(folder.levels.length)]);
      await createMailbox(context, name, true);
    }
    if (!isDeep || !holdsMail(each)) return [create];
    return [
      create,
      () => transferMessages({ context, name: each.mailbox.name }, 'COPY', { uids: UidSet.parse('1:*') }, name),
    ];
  });
  return changeInSteps(steps, 'A part of the copy was made.');
}
