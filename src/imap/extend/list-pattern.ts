import { setImmediate } from 'node:timers/promises';
import { type ByteString, ImapSyntaxError } from '../wire/scanner.js';

// The most character comparisons between two turns of the event loop, and for one command.
const STEPS_AT_ONCE = 200_000;
const MAX_STEPS = 500_000_000;

/** Whether a name matches a LIST pattern. A regular expression would let a client cause exponential backtracking. */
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

/** Matches many names against many patterns, and yields to the event loop at intervals. */
export class PatternMatcher {
  readonly #known = new Map<ByteString, boolean>();
  #steps = 0;
  #yieldedAt = 0;

  constructor(private readonly patterns: ByteString[]) {}

  async fits(name: ByteString, delimiter: string | null): Promise<boolean> {
    let fits = this.#known.get(name);
    for (const pattern of fits === undefined ? this.patterns : []) {
      this.#steps += name.length * pattern.length;
      if (this.#steps > MAX_STEPS) throw new ImapSyntaxError('it has too many patterns for this number of mailboxes');
      if (this.#steps - this.#yieldedAt > STEPS_AT_ONCE) this.#yieldedAt = await setImmediate(this.#steps);
      fits = fitsPattern(name, delimiter, pattern);
      if (fits) break;
    }
    this.#known.set(name, fits ?? false);
    return fits ?? false;
  }
}

/** The names of a mailbox's ancestors, outermost first. */
export function ancestorsOf(name: ByteString, delimiter: string | null): ByteString[] {
  const levels = delimiter ? name.split(delimiter) : [];
  return levels
    .slice(1)
    .map((_, index) => levels.slice(0, index + 1).join(delimiter ?? ''))
    .filter(Boolean);
}
