import type { ComponentChildren, RefObject } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type MessageRef, setFlag } from './actions.js';

/** The scrolling area of an open message or conversation. */
export function ReadingPane({ children }: { children: ComponentChildren }) {
  const article = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    // For keyboard scrolling, unless the user is typing elsewhere.
    if (!document.activeElement?.matches('input')) article.current?.focus();
  }, []);
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: an area that scrolls must be reachable by keyboard
    <article ref={article} tabIndex={0}>
      {children}
    </article>
  );
}

/** Turns true once `element` is on the screen, in a tab that is in front, while `isWanted`. */
export function useWasOnScreen(element: RefObject<Element | null>, isWanted: boolean): boolean {
  const [wasOnScreen, setWasOnScreen] = useState(false);
  useEffect(() => {
    if (!isWanted || wasOnScreen || !element.current) return;
    let isInView = false;
    const check = () => isInView && !document.hidden && setWasOnScreen(true);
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
  }, [isWanted, wasOnScreen]);
  return wasOnScreen;
}

/** Marks a message as read, once, when its loaded text is on the screen. */
export function useMarkRead(element: RefObject<Element | null>, place: MessageRef, flags: string[], isShown: boolean) {
  const wasOnScreen = useWasOnScreen(element, isShown);
  useEffect(() => void (wasOnScreen && !flags.includes('\\Seen') && setFlag([place], '\\Seen', true)), [wasOnScreen]);
}
