import { fullTime } from '../format.js';
import { logOut } from '../log-out.js';
import { Button } from '../parts/button.js';
import { Pending } from '../parts/states.js';
import { client } from '../session.js';
import { useLoad } from '../use-load.js';
import { Item, Section } from './parts.js';

function logOutEverywhere(): void {
  if (confirm('Log out of every session, this one too?')) void logOut(() => client.endSessions());
}

export function Sessions() {
  const loaded = useLoad((options) => client.listSessions({}, options), 'sessions');
  const sessions = loaded.value?.sessions.toSorted((a, b) => Number(b.current) - Number(a.current));
  return (
    <Section
      title="Sessions"
      about="Where you are logged in. Ending them does not end tokens, or the notifications of other browsers."
    >
      {!sessions && <Pending {...loaded} />}
      {sessions?.map(({ id, current, createdAt }) => (
        <Item
          key={id}
          icon="screen"
          title={current ? 'This session' : 'Another session'}
          about={createdAt ? `Began ${fullTime(createdAt)}` : ''}
        />
      ))}
      <footer>
        <Button icon="leave" label="Log out everywhere" isLabelled kind="outlined" onClick={logOutEverywhere} />
      </footer>
    </Section>
  );
}
