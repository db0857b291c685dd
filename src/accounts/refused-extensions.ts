import { MINUTE } from '../common/units.js';

const REMEMBERED_MS = 30 * MINUTE;

/**
 * The advertised extensions that a server has lately refused, by account. One upstream may be many servers of different
 * versions, and what one user's requests show must not slow down another's.
 */
export class RefusedExtensions {
  /** When each refusal is forgotten. The account with the oldest last refusal comes first. */
  readonly #byAccount = new Map<string, Map<string, number>>();

  constructor(private readonly maxAccounts: number) {}

  add(account: string, name: string): void {
    const refused = this.#byAccount.get(account) ?? new Map<string, number>();
    this.#byAccount.delete(account);
    this.#byAccount.set(account, refused.set(name, Date.now() + REMEMBERED_MS));
    const [oldest = account] = this.#byAccount.keys();
    if (this.#byAccount.size > this.maxAccounts) this.#byAccount.delete(oldest);
  }

  of(account: string): string[] {
    const refused = [...(this.#byAccount.get(account) ?? [])].filter(([, until]) => until > Date.now());
    if (refused.length === 0) this.#byAccount.delete(account);
    return refused.map(([name]) => name);
  }
}
