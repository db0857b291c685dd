import { HAS_TUNNEL } from './bindings.js';
import { createStore } from './store.js';

/** The route is kept in the URL fragment, so Back works and searches stay out of server logs. */
export interface Route {
  view: 'mail' | 'tunnel' | 'settings';
  /** Whether a narrow screen shows the folder pane. */
  folders?: boolean;
  mailbox: string;
  search: string;
  /** Whether the search covers all folders. */
  everywhere?: boolean;
  /** Whether the list has single messages, and not conversations. */
  single?: boolean;
  /** The index of the list's top row. */
  at?: number;
  /** The id of the open conversation. */
  thread?: string;
  /** The mailbox of the open message, when it is not the list's. */
  in?: string;
  uid?: number;
  /** So that an old link never opens another message. */
  uidvalidity?: number;
}

function readRoute(): Route {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    view:
      (['tunnel', 'settings'] as const).find(
        (view) => view === given.get('view') && (view !== 'tunnel' || HAS_TUNNEL),
      ) ?? 'mail',
    folders: given.has('folders'),
    mailbox: given.get('mailbox') || 'INBOX',
    search: given.get('search') ?? '',
    everywhere: given.has('everywhere'),
    single: given.has('single'),
    at: Math.max(0, Number.parseInt(given.get('at') ?? '', 10)) || undefined,
    thread: given.get('thread') || undefined,
    in: given.get('in') || undefined,
    uid: Number(given.get('uid')) || undefined,
    uidvalidity: Number(given.get('uidvalidity')) || undefined,
  };
}

export const route = createStore(readRoute());
addEventListener('hashchange', () => route.set(readRoute()));

export const NO_MESSAGE = { thread: undefined, in: undefined, uid: undefined, uidvalidity: undefined };

/** Equal for routes that show the same list. */
export const listOf = ({ mailbox, search, everywhere, single }: Route): string =>
  JSON.stringify([mailbox, search, Boolean(search && everywhere), Boolean(single)]);

export function linkTo(change: Partial<Route>): string {
  const next = { ...route.get(), ...change };
  if (listOf(next) !== listOf(route.get())) next.at = undefined;
  if (!next.search) next.everywhere = false;
  const entries = Object.entries(next).filter(([name, value]) => value && (name !== 'view' || value !== 'mail'));
  return `#${new URLSearchParams(entries.map(([name, value]) => [name, `${value}`]))}`;
}

/** Navigates. With `isGone`, it replaces the history entry, so Back skips the current route. */
export function goTo(change: Partial<Route>, isGone = false): void {
  location[isGone ? 'replace' : 'assign'](linkTo(change));
}

/** Writes the list's top row into the URL, unless the user has gone on to another list. */
export function keepPlace(list: string, at: number): void {
  const now = readRoute();
  if (listOf(now) !== list || (now.at ?? 0) === at) return;
  const given = new URLSearchParams(location.hash.slice(1));
  if (at > 0) given.set('at', `${at}`);
  else given.delete('at');
  history.replaceState(history.state, '', `#${given}`);
  route.set({ ...route.get(), at });
}
