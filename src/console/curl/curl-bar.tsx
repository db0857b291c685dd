import { useState } from 'preact/hooks';
import { Button } from '../parts/button.js';
import { copy } from '../parts/clipboard.js';
import { Dialog } from '../parts/dialog.js';
import { type Command, commands } from './commands.js';

const copyCommand = ({ text }: Command) => copy(text, 'Copied as curl.');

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
          <ol class="commands">
            {all.map((command) => (
              <li key={command.text}>
                <h3>{command.title}</h3>
                <Button icon="copy" label={`Copy: ${command.title}`} onClick={() => copyCommand(command)} />
                <code>{command.text}</code>
              </li>
            ))}
          </ol>
        </Dialog>
      )}
    </footer>
  );
}
