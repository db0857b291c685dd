import { useState } from 'preact/hooks';
import { Button } from '../parts/button.js';
import { CLIPBOARD_BLOCKED, copy } from '../parts/clipboard.js';
import { Dialog } from '../parts/dialog.js';
import { notify } from '../parts/toast.js';
import { CommandList } from './command-list.js';
import { type Command, commands } from './commands.js';

const copyCommand = async ({ text }: Command) => notify((await copy(text)) ? 'Copied as curl.' : CLIPBOARD_BLOCKED);

/** Shows the console's latest action as a curl command. */
export function CurlBar() {
  const [all, [isOpen, setOpen]] = [commands.useValue(), useState(false)];
  const [latest] = all;
  return (
    <footer class="curl-bar">
      <Button
        icon="terminal"
        label="curl"
        title="All actions as curl"
        shortcut="!"
        isLabelled
        onClick={() => setOpen(true)}
      />
      <code>{latest?.text.replace(/^curl /, '')}</code>
      {latest && <Button icon="copy" label="Copy as curl" shortcut="y" onClick={() => copyCommand(latest)} />}
      {isOpen && (
        <Dialog title="Your actions, as curl" onClose={() => setOpen(false)}>
          <CommandList commands={all} />
        </Dialog>
      )}
    </footer>
  );
}
