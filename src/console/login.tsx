import { useEffect, useRef, useState } from 'preact/hooks';
import { Button } from './parts/button.js';
import { BASE, client, explain, startSession } from './session.js';

interface OAuthOffer {
  name: string;
  start: string | null;
}

/** A link for each OAuth2 provider. `user` is what has been typed, which a provider without ID tokens needs. */
function SignInLinks({ user }: { user: string }) {
  const [offers, setOffers] = useState<OAuthOffer[]>([]);
  useEffect(() => {
    fetch(`${BASE}/.well-known/lemonade`)
      .then((response) => response.json())
      .then(({ oauth = [] }) => setOffers(oauth))
      // The password form works without them.
      .catch(() => {});
  }, []);
  const hint = user ? `&user=${encodeURIComponent(user)}` : '';
  return (
    <>
      {offers.map(
        ({ name, start }) =>
          start && (
            <a key={start} href={start + hint}>
              Sign in with {name}
            </a>
          ),
      )}
    </>
  );
}

export function Login() {
  const [typedUser, setTypedUser] = useState('');
  const [{ isBusy, error }, setState] = useState<{ isBusy?: boolean; error?: string }>({});
  const first = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = 'Lemonade';
    first.current?.focus();
  }, []);

  async function logIn(event: SubmitEvent): Promise<void> {
    event.preventDefault();
    const form = new FormData(event.target as HTMLFormElement);
    setState({ isBusy: true });
    try {
      // A phone's keyboard adds a space after a word that it completes.
      startSession(await client.logIn({ user: `${form.get('user')}`.trim(), password: `${form.get('password')}` }));
    } catch (failure) {
      setState({ error: explain(failure) });
    }
  }

  return (
    <main class="login">
      <form onSubmit={logIn}>
        <img src={`${BASE}/console/icon.svg`} alt="" width={56} height={56} />
        <h1>Lemonade</h1>
        <p>Log in with your mail account.</p>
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
          <input name="password" type="password" required autocomplete="current-password" />
        </label>
        {error && (
          <p class="problem" role="alert">
            {error}
          </p>
        )}
        <Button label={isBusy ? 'Logging in…' : 'Log in'} kind="primary" disabled={isBusy} />
        <SignInLinks user={typedUser} />
      </form>
    </main>
  );
}
