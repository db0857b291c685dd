import type { Mailbox } from '../../client/index.js';
import { isOpenable, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { asTree, iconOf } from './folder-tree.js';

interface MoveProps {
  /** Empty while they are not loaded. */
  folders: Mailbox[];
  /** The folder that is not offered. */
  from: string | undefined;
  onChoose(name: string): void;
  onClose(): void;
}

export function MoveDialog({ folders, from, onChoose, onClose }: MoveProps) {
  const others = asTree(folders)
    .map(({ folder }) => folder)
    .filter((each) => isOpenable(each) && each.name !== from);
  function choose(name: string): void {
    onClose();
    onChoose(name);
  }
  return (
    <Dialog title="Move to" onClose={onClose}>
      <div class="choices">
        {others.map((each) => (
          <Button
            key={each.name}
            icon={iconOf(each)}
            label={mailboxTitle(each.name)}
            isLabelled
            onClick={() => choose(each.name)}
          />
        ))}
        {others.length === 0 && (
          <p>{folders.length > 0 ? 'There is no other folder.' : 'The folders have not loaded.'}</p>
        )}
      </div>
    </Dialog>
  );
}
