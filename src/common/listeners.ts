export type Unsubscribe = () => void;

/** The subscribers to one event. Subscribing replaces the list, so `emit` needs no copy of it. */
export class Listeners<Value = void> {
  #entries: readonly { listener: (value: Value) => void }[] = [];

  add(listener: (value: Value) => void): Unsubscribe {
    const entry = { listener };
    this.#entries = [...this.#entries, entry];
    return () => {
      this.#entries = this.#entries.filter((other) => other !== entry);
    };
  }

  /** Calls those who are subscribed at this moment, in the order in which they subscribed. */
  emit(value: Value): void {
    for (const { listener } of this.#entries) listener(value);
  }
}
