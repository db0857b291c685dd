import { useEffect, useRef, useState } from 'preact/hooks';
import { hasKeptDraft } from './mail/draft.js';
import { Button } from './parts/button.js';
import { Details } from './parts/details.js';
import { Icon } from './parts/icon.js';
import { Problem } from './parts/problem.js';
import { BASE, client, endReason, explain, startSession, upstream } from './session.js';
import { useLoad } from './use-load.js';

/** A link for each OAuth2 provider. `user` is what has been typed, which a provider without ID tokens needs. */
function SignInLinks({ user, onNeedsUser }: { user: string; onNeedsUser(provider: string): void }) {
  // If this fails, the password form still works.
  const { value } = useLoad((options) => client.discover({}, options), 'offers');
  const offers = (value?.oauth ?? []).filter(
    (offer) => offer.start && (!upstream || offer.upstream === upstream.toLowerCase()),
  );
  if (offers.length === 0) return null;
  return (
    <>
      <p class="or">or</p>
      {offers.map(({ name, start, needsUser }) => (
        <a
          key={start}
          class="button outlined"
          href={start + (user && `&user=${encodeURIComponent(user)}`)}
          onClick={(event) => {
            if (user || !needsUser) return;
            event.preventDefault();
            onNeedsUser(name);
          }}
        >
          <Icon name="key" />
          Sign in with {name}
        </a>
      ))}
    </>
  );
}

export function Login() {
  const [typedUser, setTypedUser] = useState('');
  const [{ isBusy, error, detail }, setState] = useState<{ isBusy?: boolean; error?: string; detail?: string }>({});
  const [first, password] = [useRef<HTMLInputElement>(null), useRef<HTMLInputElement>(null)];
  const notice = [endReason.useValue(), hasKeptDraft() && 'Your draft is kept, and opens when you log in again.']
    .filter(Boolean)
    .join(' ');
  useEffect(() => {
    document.title = 'Lemonade';
    if (!document.activeElement?.matches('input')) first.current?.focus();
  }, []);

  async function logIn(event: SubmitEvent): Promise<void> {
    event.preventDefault();
    const form = new FormData(event.target as HTMLFormElement);
    setState({ isBusy: true });
    try {
      // A phone's keyboard adds a space after a word that it completes.
      startSession(await client.logIn({ user: `${form.get('user')}`.trim(), password: `${form.get('password')}` }));
    } catch (failure) {
      // The detail may say what the provider needs, such as an app password.
      setState({ error: explain(failure), detail: (failure as Error).message });
      password.current?.focus();
      password.current?.select();
    }
  }

  function askForUser(provider: string): void {
    setState({ error: `Type your address first. ${provider} needs it for the sign-in.` });
    first.current?.focus();
  }

  return (
    <main class="login">
      <form onSubmit={logIn}>
        <img src={`${BASE}/console/icon.svg`} alt="" width={56} height={56} />
        <h1>Lemonade</h1>
        <p>Log in with your mail account.</p>
        {notice && (
          <p class="notice" role="status">
            {notice}
          </p>
        )}
        <label>
          User
          <input
            ref={first}
            name="user"
            required
            autocomplete="username"
            autocapitalize="none"
            spellcheck={false}
            onInput={(event) => setTypedUser(event.currentTarget.value.trim())}
          />
        </label>
        <label>
          Password
          <input ref={password} name="password" type="password" required autocomplete="current-password" />
        </label>
        <Problem error={error} />
        {detail && detail !== error && <Details text={detail} />}
        <Button label={isBusy ? 'Logging in…' : 'Log in'} kind="primary" disabled={isBusy} />
        <SignInLinks user={typedUser} onNeedsUser={askForUser} />
      </form>
    </main>
  );
}
