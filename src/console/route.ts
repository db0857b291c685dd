import { createStore } from './store.js';

/** The route is kept in the URL fragment, so Back works and searches stay out of server logs. */
export interface Route {
  view: 'mail' | 'tunnel';
  /** Whether a narrow screen shows the folder pane. */
  folders?: boolean;
  mailbox: string;
  search: string;
  uid?: number;
  /** So that an old link never opens another message. */
  uidvalidity?: number;
}

function readRoute(): Route {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    view: given.get('view') === 'tunnel' ? 'tunnel' : 'mail',
    folders: given.has('folders'),
    mailbox: given.get('mailbox') || 'INBOX',
    search: given.get('search') ?? '',
    uid: Number(given.get('uid')) || undefined,
    uidvalidity: Number(given.get('uidvalidity')) || undefined,
  };
}

export const route = createStore(readRoute());
addEventListener('hashchange', () => route.set(readRoute()));

export const NO_MESSAGE = { uid: undefined, uidvalidity: undefined };

export function linkTo(change: Partial<Route>): string {
  const entries = Object.entries({ ...route.get(), ...change }).filter(
    ([name, value]) => value && (name !== 'view' || value !== 'mail'),
  );
  return `#${new URLSearchParams(entries.map(([name, value]) => [name, `${value}`]))}`;
}

/** Navigates. With `isGone`, it replaces the history entry, so Back skips the current route. */
export function goTo(change: Partial<Route>, isGone = false): void {
  location[isGone ? 'replace' : 'assign'](linkTo(change));
}
