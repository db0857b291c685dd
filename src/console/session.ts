import { createClient, LemonadeError } from '../client/index.js';
import { recordRequest } from './curl/commands.js';
import { warn } from './parts/toast.js';
import { plainWords } from './plain-words.js';
import { user } from './store.js';

export { user };

export const BASE = document.body.dataset.gateway ?? '';

const upstream = new URLSearchParams(location.search).get('upstream') ?? undefined;

/** An absolute URL for curl commands. It keeps `upstream`, so the password goes to the same mail server. */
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

/** Returns an error in plain words. A 401 also shows the login form. */
export function explain(error: unknown): string {
  if (error instanceof LemonadeError && error.status === 401) user.set(null);
  return plainWords(error);
}
