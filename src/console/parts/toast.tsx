import { useEffect, useRef, useState } from 'preact/hooks';
import { focusContent } from '../focus.js';
import { ignoreSecondClick } from '../shortcuts.js';
import { userStore } from '../store.js';
import { Button } from './button.js';

/** A toast displaces only the oldest of its own kind, so that a note never takes an Undo or a warning away. */
const KINDS = {
  note: { maxShown: 1, shownForMs: 6000 },
  undo: { maxShown: 3, shownForMs: 10_000 },
  warning: { maxShown: 2, shownForMs: undefined },
};

interface Notice {
  id: number;
  kind: keyof typeof KINDS;
  text: string;
  undo?(): void;
}

/** The newest first, so `z` finds the latest Undo. */
const toasts = userStore<Notice[]>([]);
let lastId = 0;

function show(added: Omit<Notice, 'id'>): void {
  const others = toasts.get().filter(({ text, undo }) => undo || text !== added.text);
  const displaced = others.filter(({ kind }) => kind === added.kind)[KINDS[added.kind].maxShown - 1];
  toasts.set([{ ...added, id: ++lastId }, ...others.filter((each) => each !== displaced)]);
}

export const notify = (text: string, undo?: () => void): void => show({ kind: undo ? 'undo' : 'note', text, undo });

/** Shows a toast that stays until it is dismissed. */
export const warn = (text: string): void => show({ kind: 'warning', text });

function OneToast({ notice }: { notice: Notice }) {
  const element = useRef<HTMLDivElement>(null);
  const [isPointedAt, setPointedAt] = useState(false);
  const [hasFocus, setHasFocus] = useState(false);
  function dismiss(): void {
    if (element.current?.contains(document.activeElement)) focusContent();
    toasts.set(toasts.get().filter((each) => each !== notice));
  }
  function undo(): void {
    if (!toasts.get().includes(notice)) return;
    dismiss();
    notice.undo?.();
  }
  useEffect(() => {
    const { shownForMs } = KINDS[notice.kind];
    const timer = shownForMs && !isPointedAt && !hasFocus ? setTimeout(dismiss, shownForMs) : undefined;
    return () => clearTimeout(timer);
  }, [isPointedAt, hasFocus]);
  return (
    <div
      ref={element}
      class="toast"
      onPointerMove={() => setPointedAt(true)}
      onPointerLeave={() => setPointedAt(false)}
      onFocusIn={() => setHasFocus(true)}
      onFocusOut={() => setHasFocus(false)}
    >
      <span>{notice.text}</span>
      {notice.undo && <Button label="Undo" shortcut="z" onClick={undo} />}
      {notice.kind === 'warning' && <Button icon="close" label="Dismiss" onClick={dismiss} />}
    </div>
  );
}

export const Toast = () => (
  <div
    class="toasts"
    role="status"
    aria-atomic="false"
    onMouseDownCapture={ignoreSecondClick}
    onClickCapture={ignoreSecondClick}
  >
    {toasts.useValue().map((notice) => (
      <OneToast key={notice.id} notice={notice} />
    ))}
  </div>
);
