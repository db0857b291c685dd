import type { Credentials } from '../auth/credentials.js';
import type { Upstream } from '../upstream/upstream.js';

/** Who a user is. The gateway cannot know whether a server takes `User1` and `user1` for one account or two. */
export interface Identity {
  /** The user whose mail it is, spelled as in the login. */
  readonly user: string;
  /** The server and the exact spelling. Data is scoped by this, so two accounts never share any. */
  readonly id: string;
  /** The server and the case-folded user. Locks, queues and budgets use this, so another spelling escapes none. */
  readonly foldedId: string;
  /**
   * The name whose password was checked. It differs from `user` under an authorization identity, which some servers
   * ignore, so whatever one login could spoil for another is scoped by this too.
   */
  readonly loginUser: string;
}

/** Maps to one name all the spellings that some server takes for one user. */
export const foldUser = (user: string): string => user.normalize('NFKC').trim().toLowerCase();

export function identityOf(upstream: Upstream, login: Pick<Credentials, 'user' | 'actAs'>): Identity {
  const user = login.actAs || login.user;
  const [id, foldedId] = [JSON.stringify([upstream.id, user]), JSON.stringify([upstream.id, foldUser(user)])];
  return { user, id, foldedId, loginUser: login.user };
}
