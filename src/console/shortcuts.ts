/** Activates the visible control whose `data-key` lists the pressed key. */
export function pressShortcut(event: KeyboardEvent): void {
  const isTyping = (event.target as Element).closest?.('input, textarea, select');
  const isModified = event.metaKey || (event.ctrlKey && !event.altKey);
  if (isTyping || isModified || event.repeat || event.defaultPrevented || document.querySelector('dialog[open]'))
    return;
  const control = [...document.querySelectorAll<HTMLElement>('[data-key]')].find(
    ({ dataset, offsetParent }) => offsetParent && dataset.key?.split(' ').includes(event.key),
  );
  if (!control) return;
  event.preventDefault();
  if (control.matches('button')) control.click();
  else control.focus();
}
