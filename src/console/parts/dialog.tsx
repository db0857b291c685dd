import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { Button } from './button.js';

/** A modal dialog that is open while it is rendered. */
export function Dialog({ title, onClose, children }: { title: string; onClose(): void; children: ComponentChildren }) {
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = element.current;
    dialog?.showModal();
    dialog?.querySelector<HTMLElement>('[data-first]')?.focus();
    return () => dialog?.close();
  }, []);
  // Handles the key itself, because browsers do not always allow the `cancel` event to be prevented.
  function closeOnEscape(event: KeyboardEvent): void {
    if (event.key !== 'Escape' || event.isComposing) return;
    event.preventDefault();
    onClose();
  }
  // A phone's Back button closes the dialog unconditionally, so it is reopened and `onClose` decides.
  function afterClosed(): void {
    if (!element.current?.isConnected) return;
    element.current.showModal();
    onClose();
  }
  return (
    <dialog ref={element} aria-label={title} onKeyDown={closeOnEscape} onClose={afterClosed}>
      <header>
        <h2>{title}</h2>
        <Button icon="close" label="Close" onClick={onClose} />
      </header>
      {children}
    </dialog>
  );
}
