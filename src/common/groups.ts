/** Sets by key. A key whose set is empty is forgotten. */
export class Groups<Member> {
  readonly #groups = new Map<string, Set<Member>>();

  of(key: string): ReadonlySet<Member> {
    return this.#groups.get(key) ?? new Set();
  }

  add(key: string, member: Member): void {
    this.#groups.set(key, (this.#groups.get(key) ?? new Set<Member>()).add(member));
  }

  delete(key: string, member: Member): void {
    const group = this.#groups.get(key);
    if (group?.delete(member) && group.size === 0) this.#groups.delete(key);
  }
}
