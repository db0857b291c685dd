import { GatewayError } from '../common/errors.js';
import { Listeners, type Unsubscribe } from '../common/listeners.js';
import { type Capabilities, withDependents } from './capabilities.js';
import { type ExtensionUse, suspectedUse } from './extension-uses.js';
import type { Argument } from './wire/encoder.js';
import type { StatusResponse } from './wire/parser.js';

const NOT_ABOUT_EXTENSIONS = new Set(['upstream_busy', 'upstream_closed', 'upstream_timeout']);

/** Which advertised extensions one connection does without, and the fallback from one that the server refuses. */
export class Extensions {
  #disabled: readonly string[] = [];
  #refused = new Set<string>();
  /** Left out while a fallback is tried. A name is here once for each trial. */
  readonly #onTrial: string[] = [];
  #off: Capabilities = new Set();
  /** The number of the last refusal of each use. */
  readonly #suspects = new Map<ExtensionUse, number>();
  #refusals = 0;
  readonly #listeners = new Listeners<string>();

  /** With the extensions that depend on them. */
  get off(): Capabilities {
    return this.#off;
  }

  /** For the life of the connection. */
  disable(names: readonly string[]): void {
    this.#disabled = [...this.#disabled, ...names];
    this.#update();
  }

  /** Replaces the known refusals. Call it only between requests, so that none sees the set change unasked. */
  setRefused(names: string[]): void {
    if (names.length === 0 && this.#refused.size === 0) return;
    this.#refused = new Set(names);
    this.#update();
  }

  /** Reports each extension that is shown to be refused. */
  onRefused(listener: (name: string) => void): Unsubscribe {
    return this.#listeners.add(listener);
  }

  noteRefusal(command: readonly Argument[], response: StatusResponse): void {
    const use = suspectedUse(command, response);
    if (use) this.#suspects.set(use, ++this.#refusals);
  }

  /**
   * Runs `work`, which must ask the connection what it offers. If it fails after the server refused a command that used
   * an extension, it runs again without that extension. The extension counts as refused only if the work then succeeds,
   * so a bad search key or mailbox name turns nothing off.
   *
   * `work` must be safe to repeat after each refusal that `mayRepeat` accepts.
   */
  async withFallback<Result>(
    work: () => Promise<Result>,
    mayRepeat: (capability: string) => boolean = () => true,
  ): Promise<Result> {
    const tried: ExtensionUse[] = [];
    try {
      for (;;) {
        const before = this.#refusals;
        try {
          const result = await work();
          const skipped = this.#suspectsSince(before).filter(({ isOptional }) => isOptional);
          for (const { capability } of [...tried, ...skipped]) this.#confirm(capability);
          return result;
        } catch (error) {
          const uses = this.#suspectsSince(before).filter((use) => !tried.includes(use) && mayRepeat(use.capability));
          if (uses.length === 0 || !(error instanceof GatewayError) || NOT_ABOUT_EXTENSIONS.has(error.code))
            throw error;
          tried.push(...uses);
          this.#onTrial.push(...uses.map(({ capability }) => capability));
          this.#update();
        }
      }
    } finally {
      for (const use of tried) {
        this.#onTrial.splice(this.#onTrial.indexOf(use.capability), 1);
        // An enclosing call need not try the same again.
        this.#suspects.delete(use);
      }
      if (tried.length > 0) this.#update();
    }
  }

  #suspectsSince(number: number): ExtensionUse[] {
    return number === this.#refusals ? [] : [...this.#suspects].filter(([, at]) => at > number).map(([use]) => use);
  }

  #confirm(name: string): void {
    this.#refused.add(name);
    this.#update();
    this.#listeners.emit(name);
  }

  #update(): void {
    this.#off = withDependents([...this.#disabled, ...this.#refused, ...this.#onTrial]);
  }
}
