/** For each state, the states that may follow it. */
export type Transitions<State extends string> = Readonly<Record<State, readonly State[]>>;

/** Holds a named state. An illegal transition is a bug in the gateway, so it throws. */
export class StateMachine<State extends string> {
  #current: State;

  constructor(
    private readonly transitions: Transitions<State>,
    initial: State,
  ) {
    this.#current = initial;
  }

  get current(): State {
    return this.#current;
  }

  /** Whether no state can follow this one. */
  get isFinal(): boolean {
    return this.transitions[this.#current].length === 0;
  }

  enter(next: State): void {
    if (!this.transitions[this.#current].includes(next)) {
      throw new Error(`illegal state transition from ${this.#current} to ${next}`);
    }
    this.#current = next;
  }
}
