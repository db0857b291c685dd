import { setImmediate } from 'node:timers/promises';
import { type ByteString, ImapSyntaxError } from '../wire/scanner.js';

// In characters compared, at most: between two turns of the event loop, and for one command.
const STEPS_AT_ONCE = 200_000;
const MAX_STEPS = 500_000_000;

/** Whether a name fits a pattern of LIST. Not by a regular expression, whose time a client could make explode. */
export function fitsPattern(name: ByteString, delimiter: string | null, pattern: ByteString): boolean {
  const anyCase = /^INBOX(?!\w)/i.test(name) ? 'INBOX'.length : 0;
  // For each length, whether that much of the name fits the pattern so far.
  let fits = Array.from({ length: name.length + 1 }, (_, length) => length === 0);
  for (const symbol of pattern.replace(/[*%]{2,}/g, (run) => (run.includes('*') ? '*' : '%'))) {
    const isWildcard = symbol === '*' || symbol === '%';
    const next = [isWildcard && fits[0] === true];
    for (let index = 0; index < name.length; index++) {
      const character = name.charAt(index);
      const isSame = index < anyCase ? character.toUpperCase() === symbol.toUpperCase() : character === symbol;
      const goesOn = symbol === '*' || character !== delimiter;
      next.push(Boolean(isWildcard ? fits[index + 1] || (next[index] && goesOn) : fits[index] && isSame));
    }
    if (!next.includes(true)) return false;
    fits = next;
  }
  return fits[name.length] === true;
}

/** Holds many names against many patterns, and lets other work run meanwhile. */
export class PatternMatcher {
  readonly #known = new Map<ByteString, boolean>();
  #steps = 0;
  #yieldedAt = 0;

  constructor(private readonly patterns: ByteString[]) {}

  async fits(name: ByteString, delimiter: string | null): Promise<boolean> {
    let fits = this.#known.get(name);
    for (const pattern of fits === undefined ? this.patterns : []) {
      this.#steps += name.length * pattern.length;
      if (this.#steps > MAX_STEPS) throw new ImapSyntaxError('its patterns are too many for these mailboxes');
      if (this.#steps - this.#yieldedAt > STEPS_AT_ONCE) this.#yieldedAt = await setImmediate(this.#steps);
      fits = fitsPattern(name, delimiter, pattern);
      if (fits) break;
    }
    this.#known.set(name, fits ?? false);
    return fits ?? false;
  }
}

/** From the top down. */
export function ancestorsOf(name: ByteString, delimiter: string | null): ByteString[] {
  const levels = delimiter ? name.split(delimiter) : [];
  return levels
    .slice(1)
    .map((_, index) => levels.slice(0, index + 1).join(delimiter ?? ''))
    .filter(Boolean);
}
