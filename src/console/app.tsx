import { useEffect } from 'preact/hooks';
import { HAS_TUNNEL } from './bindings.js';
import { CurlBar } from './curl/curl-bar.js';
import { logOut } from './log-out.js';
import { Login } from './login.js';
import { MailView } from './mail/mail-view.js';
import { Button } from './parts/button.js';
import { Pending } from './parts/states.js';
import { Toast } from './parts/toast.js';
import { linkTo, route } from './route.js';
import { BASE, client, startSession, user } from './session.js';
import { claimPush } from './settings/push.js';
import { SettingsView } from './settings/settings-view.js';
import { TunnelView } from './tunnel/tunnel-view.js';
import { useLoad } from './use-load.js';

const VIEWS = [
  ['mail', 'Mail'],
  ['tunnel', 'Tunnel'],
  ['settings', 'Settings'],
] as const;

export function App() {
  const [name, { view }] = [user.useValue(), route.useValue()];
  const session = useLoad(async (options) => startSession(await client.getSession({}, options)), 'session');
  // Back can bring the whole page out of the browser's cache, after its session has ended.
  useEffect(() => addEventListener('pageshow', ({ persisted }) => persisted && session.reload()), []);
  useEffect(() => {
    // If the renewal fails, the settings show the subscription's state.
    if (name) claimPush().catch(() => {});
  }, [name]);
  if (name === undefined) return <Pending {...session} />;
  if (name === null) return <Login />;
  return (
    <div key={name} class="app">
      <header class="top">
        <img src={`${BASE}/console/icon.svg`} alt="" width={26} height={26} />
        <h1>Lemonade</h1>
        <nav aria-label="Views">
          {VIEWS.filter(([each]) => each !== 'tunnel' || HAS_TUNNEL).map(([each, title]) => (
            <a key={each} href={linkTo({ view: each })} aria-current={each === view && 'page'}>
              {title}
            </a>
          ))}
          <a href={`${BASE}/docs`} target="_blank" rel="noopener">
            API
          </a>
        </nav>
        <span class="user">{name}</span>
        <Button icon="leave" label="Log out" onClick={() => logOut()} />
      </header>
      <MailView user={name} hidden={view !== 'mail'} />
      <TunnelView user={name} hidden={view !== 'tunnel'} />
      {view === 'settings' && <SettingsView user={name} />}
      <CurlBar />
      <Toast />
    </div>
  );
}
