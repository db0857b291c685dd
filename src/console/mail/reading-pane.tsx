import type { ComponentChildren, RefObject } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type MessageRef, setFlag } from './actions.js';

/** The scrolling area of an open message or conversation. It takes the focus from any control in it that goes away. */
export function ReadingPane({ children }: { children: ComponentChildren }) {
  const article = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    const pane = article.current?.parentElement;
    if (!pane) return;
    // For keyboard scrolling, unless the user is typing elsewhere.
    if (!document.activeElement?.matches('input')) article.current?.focus();
    let [focused, around]: (HTMLElement | null | undefined)[] = [];
    function remember({ target }: Event): void {
      focused = target as HTMLElement;
      around = focused.parentElement?.closest<HTMLElement>('.message[tabindex]');
    }
    const observer = new MutationObserver(() => {
      if (focused?.isConnected === false && document.activeElement === document.body)
        (around?.isConnected ? around : article.current)?.focus({ preventScroll: true });
    });
    pane.addEventListener('focusin', remember);
    observer.observe(pane, { childList: true, subtree: true });
    return () => {
      pane.removeEventListener('focusin', remember);
      observer.disconnect();
    };
  }, []);
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: an area that scrolls must be reachable by keyboard
    <article ref={article} tabIndex={0}>
      {children}
    </article>
  );
}

/** Turns true once `element` is on the screen, in a tab that is in front, while `isWanted`. */
export function useSighted(element: RefObject<Element | null>, isWanted: boolean): boolean {
  const [isSighted, setSighted] = useState(false);
  useEffect(() => {
    if (!isWanted || isSighted || !element.current) return;
    let isInView = false;
    const check = () => isInView && !document.hidden && setSighted(true);
    const observer = new IntersectionObserver((entries) => {
      isInView = entries.at(-1)?.isIntersecting ?? false;
      check();
    });
    observer.observe(element.current);
    document.addEventListener('visibilitychange', check);
    return () => {
      observer.disconnect();
      document.removeEventListener('visibilitychange', check);
    };
  }, [isWanted, isSighted]);
  return isSighted;
}

/** Marks a message as read, once, when its loaded text is on the screen. */
export function useMarkRead(element: RefObject<Element | null>, place: MessageRef, flags: string[], isShown: boolean) {
  const isSighted = useSighted(element, isShown);
  useEffect(() => void (isSighted && !flags.includes('\\Seen') && setFlag([place], '\\Seen', true)), [isSighted]);
}
