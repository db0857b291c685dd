import type { Mailbox } from '../../client/index.js';
import { isOpenable, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';

interface MoveProps {
  /** Empty while they are not loaded. */
  folders: Mailbox[];
  /** The folder that is not offered. */
  from: string | undefined;
  onChoose(name: string): void;
  onClose(): void;
}

export function MoveDialog({ folders, from, onChoose, onClose }: MoveProps) {
  const others = folders.filter((each) => isOpenable(each) && each.name !== from);
  function choose(name: string): void {
    onClose();
    onChoose(name);
  }
  return (
    <Dialog title="Move to" onClose={onClose}>
      <div class="choices">
        {others.map(({ name }) => (
          <Button key={name} icon="folder" label={mailboxTitle(name)} isLabelled onClick={() => choose(name)} />
        ))}
        {others.length === 0 && (
          <p>{folders.length > 0 ? 'There is no other folder.' : 'The folders have not loaded.'}</p>
        )}
      </div>
    </Dialog>
  );
}
