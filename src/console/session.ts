import { createClient, LemonadeError } from '../client/index.js';
import { recordRequest } from './curl/commands.js';
import { warn } from './parts/toast.js';
import { plainWords } from './plain-words.js';
import { createStore, user } from './store.js';

export { user };

export const BASE = document.body.dataset.gateway ?? '';

/** Why the login page is shown, unless the user asked for it. */
export const endReason = createStore<string | undefined>(undefined);

export const upstream = new URLSearchParams(location.search).get('upstream') ?? undefined;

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
  onRequest: recordRequest,
});

export function startSession(session: { user: string; alerts: string[] }): void {
  endReason.set(undefined);
  user.set(session.user);
  if (session.alerts.length > 0) warn(`The mail server says: ${session.alerts.join(' ')}`);
}

function reasonFor({ code, message }: LemonadeError): string {
  if (code === 'login_failed')
    return 'Your session has ended, because the mail server no longer accepts your password.';
  if (code === 'token_refused') return 'Your mail provider no longer accepts your sign-in.';
  if (message.includes('Lemonade-User')) return 'Someone else has logged in from another tab of this browser.';
  return 'Your session has ended. It expired, or was logged out elsewhere.';
}

/** Returns an error in plain words. A 401 also shows the login form. */
export function explain(error: unknown): string {
  if (error instanceof LemonadeError && error.status === 401 && user.get() !== null) {
    // A first visit has no session that could have ended.
    if (user.get() || error.code !== 'not_logged_in') endReason.set(reasonFor(error));
    user.set(null);
  }
  return plainWords(error);
}
