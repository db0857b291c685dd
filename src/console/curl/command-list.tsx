import { useState } from 'preact/hooks';
import { Button } from '../parts/button.js';
import { CLIPBOARD_BLOCKED, copy } from '../parts/clipboard.js';
import type { Command } from './commands.js';

/** Texts to copy, in a dialog. Each says itself that it was copied, since the dialog would cover a toast. */
export function CommandList({ commands }: { commands: Command[] }) {
  const [last, setLast] = useState<{ text: string; isCopied: boolean }>();
  return (
    <ol class="commands">
      {commands.map(({ title, text }) => (
        <li key={text}>
          <h3>{title}</h3>
          <span role="status">{last?.text === text && (last.isCopied ? 'Copied.' : CLIPBOARD_BLOCKED)}</span>
          <Button
            icon="copy"
            label={`Copy: ${title}`}
            onClick={async () => setLast({ text, isCopied: await copy(text) })}
          />
          <code>{text}</code>
        </li>
      ))}
    </ol>
  );
}
