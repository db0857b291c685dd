import { useState } from 'preact/hooks';
import type { Mailbox } from '../../client/index.js';
import { counted, mailboxTitle } from '../format.js';
import { hasCode } from '../has-code.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Problem } from '../parts/problem.js';
import { Pending } from '../parts/states.js';
import { notify } from '../parts/toast.js';
import { goTo, NO_MESSAGE, route } from '../route.js';
import { client } from '../session.js';
import { useAction } from '../use-action.js';
import { useLoad } from '../use-load.js';
import { noteChange } from './events.js';

const isWithin = (name: string, { name: top, delimiter }: Mailbox): boolean =>
  name === top || (delimiter !== null && name.startsWith(top + delimiter));

const refOf = ({ name, uidValidity }: Mailbox) => ({ mailbox: name, uidvalidity: uidValidity ?? undefined });

/** Takes the view away from a folder that is gone, to its new name if it has one. */
function leave(folder: Mailbox, newName?: string): void {
  const { mailbox, in: other } = route.get();
  if (isWithin(mailbox, folder))
    goTo({ mailbox: newName ? newName + mailbox.slice(folder.name.length) : 'INBOX', ...NO_MESSAGE }, true);
  else if (other && isWithin(other, folder)) goTo(NO_MESSAGE, true);
}

/** The folder and all below it as they are now, children before their parents. */
async function loadSubtree(folder: Mailbox): Promise<Mailbox[]> {
  const { mailboxes } = await client.listMailboxes();
  return mailboxes.filter(({ name }) => isWithin(name, folder)).sort((a, b) => b.name.length - a.name.length);
}

const contentsOf = (subtree: Mailbox[]): string =>
  JSON.stringify(subtree.map(({ name, total, uidNext, uidValidity }) => [name, total, uidNext, uidValidity]).sort());

function lossOf(subtree: Mailbox[], folder: Mailbox): string {
  const messages = subtree.reduce((sum, { total }) => sum + (total ?? 0), 0);
  const children = subtree.filter(({ name }) => name !== folder.name).length;
  const held = [children && counted(children, 'subfolder'), messages && counted(messages, 'message')].filter(Boolean);
  return held.length === 0
    ? 'is empty.'
    : `holds ${held.join(' and ')}. All of it will be deleted for good, and not moved to the trash.`;
}

function DeleteDialog({ folder, onClose }: { folder: Mailbox; onClose(): void }) {
  const shown = useLoad(() => loadSubtree(folder), folder.name);
  const { isBusy, error, run } = useAction();

  async function remove(confirmed: Mailbox[], checkUser: () => void): Promise<void> {
    try {
      if (contentsOf(await loadSubtree(folder)) !== contentsOf(confirmed))
        throw new Error('The folder has changed in the meantime, so nothing was deleted. Check it, and confirm again.');
      for (const each of confirmed) {
        checkUser();
        // Without `force`, the gateway spares a folder that was confirmed as empty and has just got mail.
        await client.deleteMailbox({ ...refOf(each), force: Boolean(each.total) }).catch((failure) => {
          // A name that only held other folders may vanish with the last of them.
          if (!hasCode(failure, 'mailbox_not_found')) throw failure;
        });
      }
    } catch (failure) {
      checkUser();
      await shown.reload();
      throw failure;
    } finally {
      noteChange();
    }
    checkUser();
    leave(folder);
    notify(`Deleted the folder ${folder.name}.`);
    onClose();
  }

  const subtree = shown.value;
  return (
    <Dialog title="Delete this folder?" onClose={onClose}>
      <div class="form">
        {subtree ? (
          <p role="status">
            <bdi class="name">{folder.name}</bdi> {lossOf(subtree, folder)}
          </p>
        ) : (
          <Pending {...shown} />
        )}
        <Problem error={error} />
        <footer>
          <Button label="Cancel" kind="outlined" onClick={onClose} />
          {subtree && (
            <Button
              label="Delete for good"
              kind="danger"
              disabled={isBusy}
              onClick={() => run((checkUser) => remove(subtree, checkUser))}
            />
          )}
        </footer>
      </div>
    </Dialog>
  );
}

/** Creates a folder, or renames, moves or deletes `folder`. */
export function FolderDialog({ folder, folders, onClose }: { folder?: Mailbox; folders: Mailbox[]; onClose(): void }) {
  const delimiter = (folder ?? folders.find(({ name }) => name === 'INBOX'))?.delimiter;
  const levels = delimiter && folder ? folder.name.split(delimiter) : [folder?.name ?? ''];
  const oldParent = levels.slice(0, -1).join(delimiter ?? '');
  const [[title, setTitle], [parent, setParent]] = [useState(levels.at(-1) ?? ''), useState(oldParent)];
  const [isDeleting, setDeleting] = useState(false);
  const { isBusy, error, run } = useAction();
  if (folder && isDeleting) return <DeleteDialog folder={folder} onClose={onClose} />;

  const parents = folders
    .filter(({ name, attributes }) => !(folder && isWithin(name, folder)) && !/\\noinferiors/i.test(`${attributes}`))
    .map(({ name }) => name);

  async function save(checkUser: () => void): Promise<void> {
    const own = title.trim();
    if (own === '') throw new Error('Give the folder a name.');
    if (delimiter && own.includes(delimiter))
      throw new Error(`On this mail server, a name cannot contain “${delimiter}”.`);
    const name = parent ? parent + delimiter + own : own;
    if (!folder) {
      await client.createMailbox({ body: { name, subscribed: true } }).finally(noteChange);
      checkUser();
      notify(`Created the folder ${name}.`);
    } else if (name !== folder.name) {
      const renamed = await client.renameMailbox({ ...refOf(folder), body: { name } }).finally(noteChange);
      checkUser();
      leave(folder, renamed.name);
      notify(`Renamed the folder to ${renamed.name}.`);
    }
    onClose();
  }

  return (
    <Dialog title={folder ? 'Edit folder' : 'New folder'} onClose={onClose}>
      <form
        class="form"
        onSubmit={(event) => {
          event.preventDefault();
          void run(save);
        }}
      >
        <label>
          Name
          <input data-first required value={title} onInput={({ currentTarget }) => setTitle(currentTarget.value)} />
        </label>
        {delimiter && (
          <label>
            Inside
            <select value={parent} onChange={({ currentTarget }) => setParent(currentTarget.value)}>
              {[...new Set(['', oldParent, ...parents])].sort().map((name) => (
                <option key={name} value={name}>
                  {mailboxTitle(name) || 'No other folder'}
                </option>
              ))}
            </select>
          </label>
        )}
        <Problem error={error} />
        <footer>
          {folder && <Button icon="trash" label="Delete…" isLabelled kind="apart" onClick={() => setDeleting(true)} />}
          <Button label={folder ? 'Save' : 'Create'} kind="primary" disabled={isBusy} />
        </footer>
      </form>
    </Dialog>
  );
}
