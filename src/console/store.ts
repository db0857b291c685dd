import { useLayoutEffect, useState } from 'preact/hooks';

/** A value that lives outside the components, which render again when it changes. */
export function createStore<Value>(first: Value) {
  const listeners = new Set<(box: { value: Value }) => void>();
  let box = { value: first };
  return {
    get: () => box.value,
    set(value: Value): void {
      box = { value };
      for (const listener of listeners) listener(box);
    },
    useValue(): Value {
      const [, setBox] = useState(box);
      useLayoutEffect(() => {
        listeners.add(setBox);
        return () => void listeners.delete(setBox);
      }, []);
      return box.value;
    },
    /** Calls `listener` whenever the value becomes a different one, for the life of the page. */
    onChange(listener: (value: Value, before: Value) => void): void {
      let last = box.value;
      listeners.add(({ value }) => {
        const before = last;
        last = value;
        if (value !== before) listener(value, before);
      });
    },
  };
}

/** The logged-in user: undefined while loading, and null when logged out. */
export const user = createStore<string | null | undefined>(undefined);

/** Gives a function that throws once the user has changed. Call it after each wait, so that nothing is done for the next user. */
export function userCheck(): () => void {
  const owner = user.get();
  return () => {
    if (user.get() !== owner) throw new Error('The user has changed.');
  };
}

/** A store that returns to `first` at every login and logout, and when a session ends. */
export function userStore<Value>(first: Value) {
  const store = createStore(first);
  user.onChange(() => store.set(first));
  return store;
}
