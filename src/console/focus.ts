const isUsable = (element: Element): boolean =>
  element.isConnected && element.getBoundingClientRect().height > 0 && !element.matches(':disabled');

const firstUsable = (within: ParentNode, selector: string) =>
  [...within.querySelectorAll<HTMLElement>(selector)].find(isUsable);

/** The element that last had the focus, and then its ancestors, which a removed element no longer knows. */
let path: HTMLElement[] = [];
/** The container that has the focus only because its focused control has gone. */
let fallback: HTMLElement | undefined;

/** Whether the focus is on nothing that the user chose and can still use, so that a component may take it. */
export function isFocusLost(): boolean {
  const active = document.activeElement;
  return !active || active === document.body || active === fallback || !isUsable(active);
}

/** Focuses the list of messages, or else whatever fills the page. */
export function focusContent(): void {
  const selectors = ['.list', 'article', 'main :is(a[href], button, input)'];
  const target = selectors.map((selector) => firstUsable(document, selector)).find(Boolean);
  target?.focus({ preventScroll: true });
}

function remember(element: HTMLElement): void {
  if (element === fallback) return;
  [path, fallback] = [[], undefined];
  for (let each: HTMLElement | null = element; each && each !== document.body; each = each.parentElement)
    path.push(each);
}

function fallBackTo(container: HTMLElement): void {
  if (!container.hasAttribute('tabindex')) {
    container.tabIndex = -1;
    container.dataset.holdsFocus = '';
    const release = () => {
      if (document.activeElement === container) return;
      container.removeAttribute('tabindex');
      delete container.dataset.holdsFocus;
      container.removeEventListener('blur', release);
    };
    container.addEventListener('blur', release);
  }
  fallback = container;
  container.focus({ preventScroll: true });
}

function restore(): void {
  const [last] = path;
  if (!last || !isFocusLost()) return;
  if (isUsable(last)) {
    // A button that was disabled while it worked gets the focus back.
    if (document.activeElement === fallback) last.focus({ preventScroll: true });
    return;
  }
  // Outside an open dialog, Escape would miss it.
  const dialog = firstUsable(document, 'dialog[open]');
  const container =
    path.find((each) => isUsable(each) && (!dialog || dialog.contains(each))) ??
    dialog ??
    firstUsable(document, 'main');
  if (!container) return;
  // Never another button or a field, where the next key would do what the user did not mean.
  const content = firstUsable(container, 'article') ?? firstUsable(container, '[role=listbox]');
  if (content) content.focus({ preventScroll: true });
  else fallBackTo(container);
}

/** When the focused control is removed, hidden or disabled, the focus goes to the nearest thing that is left. */
export function keepFocus(): void {
  addEventListener('focusin', ({ target }) => target instanceof HTMLElement && remember(target));
  const attributeFilter = ['hidden', 'disabled', 'open', 'data-pane'];
  new MutationObserver(restore).observe(document.body, { subtree: true, childList: true, attributeFilter });
}
