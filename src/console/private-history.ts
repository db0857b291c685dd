import { route } from './route.js';
import { user } from './store.js';

/** The last user's route when the session ended, to return to if the same user logs in again. */
let left: { owner: string; hash: string } | undefined;

const ownerOfEntry = (): string | undefined => history.state?.owner;

function replaceEntry(hash: string): void {
  history.replaceState(null, '', location.pathname + location.search + hash);
  dispatchEvent(new HashChangeEvent('hashchange'));
}

function checkEntry(): void {
  const [name, owner] = [user.get(), ownerOfEntry()];
  if (name === undefined || owner === name) return;
  if (owner !== undefined) replaceEntry('');
  else if (name) history.replaceState({ ...history.state, owner: name }, '');
}

export function forgetPlace(): void {
  left = undefined;
}

/**
 * The URL holds search words and folder names, and a page cannot delete its history. So each entry is marked with its
 * user, and is emptied when anyone else comes to it.
 */
export function keepHistoryPrivate(): void {
  // `popstate` comes before `hashchange`, so the route never holds another user's entry.
  addEventListener('popstate', checkEntry);
  route.onChange(checkEntry);
  user.onChange((name, before) => {
    const owner = ownerOfEntry() ?? before;
    if (!name && owner) left = { owner, hash: location.hash };
    if (name && left?.owner === name && !location.hash) replaceEntry(left.hash);
    if (name) forgetPlace();
    checkEntry();
  });
}
