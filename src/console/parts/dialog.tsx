import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { Button } from './button.js';

const isDisplayed = (element: Element | null): boolean => (element?.getClientRects().length ?? 0) > 0;

/** Focuses the first displayed control that a selector matches, unless the focus is on a usable one already. */
function restoreFocus(within: ParentNode, ...selectors: string[]): void {
  const { activeElement, body } = document;
  if (activeElement !== body && isDisplayed(activeElement) && !activeElement?.matches(':disabled')) return;
  const controls = selectors.flatMap((each) => [...within.querySelectorAll<HTMLElement>(`${each}:not(:disabled)`)]);
  controls.find(isDisplayed)?.focus({ preventScroll: true });
}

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
    // A button that is removed or disabled takes the focus with it, and Escape would then miss the dialog.
    const mutations = new MutationObserver(() => dialog.open && restoreFocus(dialog, '[data-first]', 'button'));
    mutations.observe(dialog, { subtree: true, childList: true, attributeFilter: ['disabled'] });
    return () => {
      resizes.disconnect();
      mutations.disconnect();
      dialog.close();
      // The browser returns the focus to the control that opened the dialog, but there may be none left.
      queueMicrotask(() => restoreFocus(document, 'article[tabindex]', '[role=listbox]', 'main button'));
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
