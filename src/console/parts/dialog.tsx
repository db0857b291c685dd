import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { Button } from './button.js';

const isDisplayed = (element: Element | null): boolean => (element?.getClientRects().length ?? 0) > 0;

/** A modal dialog that is open while it is rendered in a view that is displayed. */
export function Dialog({ title, onClose, children }: { title: string; onClose(): void; children: ComponentChildren }) {
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = element.current;
    const view = dialog?.parentElement;
    if (!dialog || !view) return;
    // In a hidden view, a modal dialog is invisible and still blocks the whole page.
    const followView = () => {
      if (!isDisplayed(view)) dialog.close();
      else if (!dialog.open) {
        dialog.showModal();
        dialog.querySelector<HTMLElement>('[data-first]')?.focus();
      }
    };
    followView();
    const resizes = new ResizeObserver(followView);
    resizes.observe(view);
    return () => {
      resizes.disconnect();
      dialog.close();
    };
  }, []);
  // Handles the key itself, because browsers do not always allow the `cancel` event to be prevented.
  function closeOnEscape(event: KeyboardEvent): void {
    if (event.key !== 'Escape' || event.isComposing || event.defaultPrevented) return;
    event.preventDefault();
    onClose();
  }
  // A phone's Back button closes the dialog unconditionally, so it is reopened and `onClose` decides.
  function afterClosed(): void {
    const dialog = element.current;
    if (!dialog || dialog.open || !isDisplayed(dialog.parentElement)) return;
    dialog.showModal();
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
