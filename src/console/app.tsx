import { commands } from './curl/commands.js';
import { CurlBar } from './curl/curl-bar.js';
import { Login } from './login.js';
import { MailView } from './mail/mail-view.js';
import { Button } from './parts/button.js';
import { Pending } from './parts/states.js';
import { Toast, warn } from './parts/toast.js';
import { linkTo, route } from './route.js';
import { BASE, client, explain, startSession, user } from './session.js';
import { TunnelView } from './tunnel/tunnel-view.js';
import { useLoad } from './use-load.js';

const VIEWS = [
  ['mail', 'Mail'],
  ['tunnel', 'Tunnel'],
] as const;

async function logOut(): Promise<void> {
  try {
    await client.logOut();
    commands.set([]);
    location.hash = '';
    user.set(null);
  } catch (error) {
    warn(explain(error));
  }
}

export function App() {
  const [name, { view }] = [user.useValue(), route.useValue()];
  const session = useLoad(async (options) => startSession(await client.getSession({}, options)), 'session');
  if (name === undefined) return <Pending {...session} />;
  if (name === null) return <Login />;
  return (
    <div class="app">
      <header class="top">
        <img src={`${BASE}/console/icon.svg`} alt="" width={26} height={26} />
        <h1>Lemonade</h1>
        <nav aria-label="Views">
          {VIEWS.map(([each, title]) => (
            <a key={each} href={linkTo({ view: each })} aria-current={each === view && 'page'}>
              {title}
            </a>
          ))}
          <a href={`${BASE}/docs`} target="_blank" rel="noopener">
            API
          </a>
        </nav>
        <span class="user">{name}</span>
        <Button icon="leave" label="Log out" onClick={logOut} />
      </header>
      <MailView user={name} hidden={view !== 'mail'} />
      <TunnelView user={name} hidden={view !== 'tunnel'} />
      <CurlBar />
      <Toast />
    </div>
  );
}
