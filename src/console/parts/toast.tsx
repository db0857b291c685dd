import { useEffect } from 'preact/hooks';
import { createStore } from '../store.js';
import { Button } from './button.js';

const SHOWN_FOR = 6000;

const toast = createStore<{ text: string; undo?(): void; stays?: boolean } | undefined>(undefined);

export const notify = (text: string, undo?: () => void): void => toast.set({ text, undo });

/** Shows a toast that stays until it is dismissed. */
export const warn = (text: string): void => toast.set({ text, stays: true });

export function Toast() {
  const shown = toast.useValue();
  const dismiss = () => toast.set(undefined);
  useEffect(() => {
    const timer = shown?.stays ? undefined : setTimeout(dismiss, SHOWN_FOR);
    return () => clearTimeout(timer);
  }, [shown]);
  // Clears the toast at logout.
  useEffect(() => () => toast.set(undefined), []);
  function undo(): void {
    dismiss();
    shown?.undo?.();
  }
  return (
    <div class="toasts" role="status">
      {shown && (
        <div class="toast">
          <span>{shown.text}</span>
          {shown.undo && <Button label="Undo" shortcut="z" onClick={undo} />}
          {shown.stays && <Button icon="close" label="Dismiss" onClick={dismiss} />}
        </div>
      )}
    </div>
  );
}
