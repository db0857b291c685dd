const sortKey = (name: string): string => (name === 'INBOX' ? '' : name);

/** Sorts mailboxes: INBOX comes first, and the rest by name. */
export const inboxFirst = (a: { name: string }, b: { name: string }): number =>
  sortKey(a.name) < sortKey(b.name) ? -1 : 1;
