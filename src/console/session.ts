import { createClient, LemonadeError } from '../client/index.js';
import { recordRequest } from './curl/commands.js';
import { warn } from './parts/toast.js';
import { createStore } from './store.js';

export const BASE = document.body.dataset.gateway ?? '';

/** Undefined until the gateway has said, and null for no one. */
export const user = createStore<string | null | undefined>(undefined);

const upstream = new URLSearchParams(location.search).get('upstream') ?? undefined;

/** For curl, whose password must go to the same mail server. */
export const publicUrl = (href: string): string =>
  location.origin +
  href +
  (upstream ? `${href.includes('?') ? '&' : '?'}upstream=${encodeURIComponent(upstream)}` : '');

// The cookie also serves inline images and downloads, and outlasts a reload.
export const client = createClient({
  url: BASE,
  cookies: true,
  upstream,
  onRequest: (request) => recordRequest(request, user.get()),
});

export function startSession(session: { user: string; alerts: string[] }): void {
  user.set(session.user);
  if (session.alerts.length > 0) warn(`The mail server says: ${session.alerts.join(' ')}`);
}

/** The words for a failure. One that shows the session to be over also brings the login back. */
export function explain(error: unknown): string {
  if (error instanceof LemonadeError && error.status === 401) user.set(null);
  return error instanceof Error ? error.message : String(error);
}
