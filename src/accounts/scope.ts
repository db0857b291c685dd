export const RIGHTS = ['read', 'write', 'draft', 'send'] as const;
export type Right = (typeof RIGHTS)[number];

/** What a token may do, and where. It is plain JSON, so a record may hold it. */
export interface Scope {
  rights: Right[];
  /** Exact names, without their children. Null for all mailboxes. */
  mailboxes: string[] | null;
}

/** Without a scope, everything is allowed. */
export const hasRight = (scope: Scope | undefined, right: Right): boolean => !scope || scope.rights.includes(right);

export function coversMailbox(scope: Scope | undefined, name: string): boolean {
  // A user may type `é` composed or not.
  return !scope?.mailboxes || scope.mailboxes.some((own) => own.normalize() === name.normalize());
}

/** For a step that the gateway chooses itself, and that shows the client no mail, such as filing a copy in Sent. */
export const unscoped = <Context extends { scope?: Scope }>(context: Context): Context => ({
  ...context,
  scope: undefined,
});

/** Extends a key, so that what is kept under it is shared only among scopes with the same mailboxes. */
export const keyWithin = (scope: Scope | undefined, key: string): string =>
  scope?.mailboxes ? JSON.stringify([key, ...[...scope.mailboxes].sort()]) : key;
