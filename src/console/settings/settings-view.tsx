import { Notifications } from './notifications.js';
import { Sessions } from './sessions.js';
import { Tokens } from './tokens.js';

export const SettingsView = ({ user }: { user: string }) => (
  <main class="settings" aria-label="Settings">
    <Notifications />
    <Tokens user={user} />
    <Sessions />
  </main>
);
