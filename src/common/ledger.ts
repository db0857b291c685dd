import { Counts } from './counts.js';

/** A sum with a limit for the node, and one for each owner. */
export class Ledger {
  used = 0;
  readonly #usedBy = new Counts();

  constructor(
    private readonly nodeLimit: number,
    private readonly ownerLimit: number,
  ) {}

  exceededBy(owner: string, more: number): 'owner' | 'node' | undefined {
    if (more <= 0) return undefined;
    if (this.#usedBy.of(owner) + more > this.ownerLimit) return 'owner';
    return this.used + more > this.nodeLimit ? 'node' : undefined;
  }

  add(owner: string, more: number): void {
    this.#usedBy.add(owner, more);
    this.used += more;
  }
}
