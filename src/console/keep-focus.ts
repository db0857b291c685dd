const isUsable = (element: Element): boolean =>
  element.isConnected && element.getBoundingClientRect().height > 0 && !element.matches(':disabled');

const firstUsable = (within: ParentNode, selector: string) =>
  [...within.querySelectorAll<HTMLElement>(selector)].find(isUsable);

/** The element that last had the focus, and then its ancestors, which a removed element no longer knows. */
let path: HTMLElement[] = [];
/** The container that holds the focus for want of a control. */
let holder: HTMLElement | undefined;

function remember(element: HTMLElement): void {
  if (element === holder) return;
  path = [];
  for (let each: HTMLElement | null = element; each && each !== document.body; each = each.parentElement)
    path.push(each);
}

function hold(container: HTMLElement): void {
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
  holder = container;
  container.focus({ preventScroll: true });
}

function restore(): void {
  const [active, last] = [document.activeElement as HTMLElement, path[0]];
  if (!last || (active !== document.body && active !== holder && isUsable(active))) return;
  if (isUsable(last)) {
    // A button that was disabled while it worked gets the focus back.
    if (active === holder) last.focus({ preventScroll: true });
    return;
  }
  const dialog = firstUsable(document, 'dialog[open]');
  const container =
    path.find((each) => isUsable(each) && (!dialog || dialog.contains(each))) ??
    dialog ??
    firstUsable(document, 'main');
  if (!container) return;
  // Never another button or a field, where the next key would do what the user did not mean.
  const list = firstUsable(container, '[role=listbox]');
  if (list) list.focus({ preventScroll: true });
  else hold(container);
}

/** When the focused control is removed, hidden or disabled, the focus goes to the nearest thing that is left. */
export function keepFocus(): void {
  let isDue = false;
  addEventListener('focusin', ({ target }) => target instanceof HTMLElement && remember(target));
  new MutationObserver(() => {
    if (isDue) return;
    isDue = true;
    // Waits for the components' effects, which may know a better place.
    setTimeout(() => {
      isDue = false;
      restore();
    }, 60);
  }).observe(document.body, { subtree: true, childList: true, attributeFilter: ['hidden', 'disabled', 'data-pane'] });
}
