import { useEffect, useRef, useState } from 'preact/hooks';
import type { Mailbox } from '../../client/index.js';
import { count, isOpenable, size } from '../format.js';
import { Button } from '../parts/button.js';
import { Icon } from '../parts/icon.js';
import { Pending } from '../parts/states.js';
import { goTo, linkTo, NO_MESSAGE, route } from '../route.js';
import { client } from '../session.js';
import { type Loaded, useLoad } from '../use-load.js';
import { FolderDialog } from './folder-dialog.js';
import { asTree, iconOf } from './folder-tree.js';

/** Renders nothing on a server without quotas. */
function Quota({ total }: { total: number }) {
  const { value } = useLoad((options) => client.getQuota({ mailbox: 'INBOX' }, options), 'quota', total);
  const storage = value?.roots.find(({ resources }) => resources.storage)?.resources.storage;
  if (!storage) return null;
  return (
    <label class="quota">
      <progress value={storage.usage} max={storage.limit} />
      {size(storage.usage)} of {size(storage.limit)} used
    </label>
  );
}

/** The row that a key leads to from `index`. Left is the parent, and right the first child. */
function rowAfterKey(key: string, index: number, depths: number[]): number | undefined {
  const depth = depths[index] ?? 0;
  return {
    ArrowDown: index + 1,
    ArrowUp: index - 1,
    Home: 0,
    End: depths.length - 1,
    ArrowLeft: depths.slice(0, index).lastIndexOf(depth - 1),
    ArrowRight: depths[index + 1] === depth + 1 ? index + 1 : index,
  }[key];
}

export function Folders({ folders }: { folders: Loaded<Mailbox[]> }) {
  const { mailbox, folders: isInFront } = route.useValue();
  const current = useRef<HTMLAnchorElement>(null);
  useEffect(() => (isInFront ? current.current?.focus() : undefined), [isInFront]);
  const [editing, setEditing] = useState<{ folder?: Mailbox }>();
  const [focused, setFocused] = useState<string>();
  const rows = asTree(folders.value ?? []);
  // Tab stops at one row, and the arrows reach the others.
  const tabStop = [focused, mailbox, rows[0]?.folder.name].find((name) => rows.some((row) => row.folder.name === name));

  function moveFocus(event: KeyboardEvent, index: number): void {
    const depths = rows.map(({ depth }) => depth);
    const next = event.altKey || event.metaKey ? undefined : rowAfterKey(event.key, index, depths);
    if (next === undefined) return;
    event.preventDefault();
    (event.currentTarget as Element).parentElement?.querySelectorAll('a')[next]?.focus();
  }

  return (
    <nav class="folders" aria-label="Folders">
      <div class="toolbar narrow-only">
        <Button
          icon="back"
          label="Back to the messages"
          shortcut="Escape"
          onClick={() => goTo({ folders: false }, true)}
        />
        <h2>Folders</h2>
      </div>
      {!folders.value && <Pending {...folders} />}
      <ul>
        {rows.map(({ folder, title, depth }, index) => (
          <li
            key={folder.name}
            style={{ '--depth': Math.min(depth, 5) }}
            onKeyDown={(event) => moveFocus(event, index)}
            onFocusIn={() => setFocused(folder.name)}
          >
            <a
              href={
                isOpenable(folder)
                  ? linkTo({ mailbox: folder.name, search: '', folders: false, ...NO_MESSAGE })
                  : undefined
              }
              class={folder.name === 'INBOX' ? undefined : 'editable'}
              tabIndex={folder.name === tabStop ? 0 : -1}
              aria-current={folder.name === mailbox && 'page'}
              data-key={folder.name === mailbox ? 'g' : undefined}
              ref={folder.name === mailbox ? current : undefined}
            >
              <Icon name={iconOf(folder)} />
              <bdi>{title}</bdi>
              {folder.unseen ? <b title="Unread">{count(folder.unseen)}</b> : null}
            </a>
            {folder.name !== 'INBOX' && (
              <Button
                icon="pen"
                label={`Edit ${folder.name}`}
                tabIndex={folder.name === tabStop ? 0 : -1}
                onClick={() => setEditing({ folder })}
              />
            )}
          </li>
        ))}
      </ul>
      {folders.value && <Button icon="plus" label="New folder" isLabelled onClick={() => setEditing({})} />}
      {editing && <FolderDialog {...editing} folders={folders.value ?? []} onClose={() => setEditing(undefined)} />}
      {folders.value && <Quota total={folders.value.reduce((sum, { total }) => sum + (total ?? 0), 0)} />}
    </nav>
  );
}
