import type { Mailbox } from '../../client/index.js';
import { mailboxTitle } from '../format.js';
import type { IconName } from '../parts/icon.js';

// In the order in which they are listed.
const ICONS: Record<string, IconName> = {
  INBOX: 'inbox',
  '\\Drafts': 'pen',
  '\\Sent': 'send',
  '\\Archive': 'archive',
  '\\Junk': 'warning',
  '\\Trash': 'trash',
};

const roleOf = ({ name, specialUse }: Mailbox): string => (name === 'INBOX' ? name : (specialUse ?? ''));

export const iconOf = (folder: Mailbox): IconName => ICONS[roleOf(folder)] ?? 'folder';

/** Orders the folders depth-first, each under its parent if that is listed. */
export function asTree(folders: Mailbox[]): { folder: Mailbox; title: string; depth: number }[] {
  const byName = new Map(folders.map((folder) => [folder.name, folder]));
  const children = new Map<Mailbox | undefined, Mailbox[]>();
  for (const folder of folders) {
    const { name, delimiter } = folder;
    const parent = delimiter ? byName.get(name.split(delimiter).slice(0, -1).join(delimiter)) : undefined;
    if (!children.get(parent)?.push(folder)) children.set(parent, [folder]);
  }
  const rankOf = (folder: Mailbox) => Object.keys(ICONS).indexOf(roleOf(folder)) + 1 || 99;
  const below = (parent: Mailbox | undefined, depth: number): ReturnType<typeof asTree> =>
    (children.get(parent) ?? [])
      .sort((a, b) => rankOf(a) - rankOf(b) || a.name.localeCompare(b.name))
      .flatMap((folder) => [
        { folder, depth, title: parent ? folder.name.slice(parent.name.length + 1) : mailboxTitle(folder.name) },
        ...below(folder, depth + 1),
      ]);
  return below(undefined, 0);
}
