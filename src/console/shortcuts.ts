/** Whether a key is meant as a shortcut, and not as text, for a dialog or for the browser. */
export function isShortcut(event: KeyboardEvent): boolean {
  const isTyping = (event.target as Element).closest?.('input:not([type=checkbox]), textarea, select');
  const isModified = event.metaKey || (event.ctrlKey && !event.altKey);
  return !(isTyping || isModified || event.defaultPrevented || document.querySelector('dialog[open]'));
}

/** Activates the first visible control whose `data-key` lists the pressed key. */
export function pressShortcut(event: KeyboardEvent): void {
  if (event.repeat || !isShortcut(event)) return;
  const control = [...document.querySelectorAll<HTMLElement>('[data-key]')].find(
    ({ dataset, offsetParent }) => offsetParent && dataset.key?.split(' ').includes(event.key),
  );
  if (!control) return;
  event.preventDefault();
  if (control.matches('button, [type=checkbox]')) control.click();
  else control.focus();
}

/** For controls that replace each other, where the second click of a double click would hit the new one. */
export function ignoreSecondClick(event: MouseEvent): void {
  if (event.detail < 2 || !(event.target as Element).closest('button')) return;
  event.preventDefault();
  event.stopPropagation();
}
