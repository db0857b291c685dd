import { useState } from 'preact/hooks';
import { fullTime, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Problem } from '../parts/problem.js';
import { Pending } from '../parts/states.js';
import { client } from '../session.js';
import { useAction } from '../use-action.js';
import { useLoad } from '../use-load.js';
import { Item, Section } from './parts.js';
import { TokenDialog } from './token-dialog.js';

export function Tokens({ user }: { user: string }) {
  const loaded = useLoad((options) => client.listTokens({}, options), 'tokens');
  const [isMaking, setMaking] = useState(false);
  const { error, run } = useAction();
  function revoke(id: string, title: string): void {
    if (confirm(`Revoke “${title}”? Whatever uses it stops working.`))
      void run(() => client.revokeToken({ id }).finally(loaded.reload));
  }
  return (
    <Section title="Tokens" about="A token lets a script or an app use part of your account without your password.">
      {!loaded.value && <Pending {...loaded} />}
      {loaded.value?.tokens.length === 0 && <Item icon="key" title="No tokens" about="" />}
      {loaded.value?.tokens.map(({ id, name, scope, mailboxes, expiresAt }) => {
        const title = name || 'Unnamed token';
        const where = mailboxes?.map(mailboxTitle).join(', ') ?? 'all folders';
        return (
          <Item
            key={id}
            icon="key"
            title={title}
            about={`${scope.join(', ')} · ${where} · expires ${fullTime(expiresAt)}`}
          >
            <Button label={`Revoke ${title}`} text="Revoke" kind="outlined" onClick={() => revoke(id, title)} />
          </Item>
        );
      })}
      <Problem error={error ?? (loaded.value && loaded.error)} />
      <footer>
        <Button icon="plus" label="New token" isLabelled kind="outlined" onClick={() => setMaking(true)} />
      </footer>
      {isMaking && <TokenDialog user={user} onMade={loaded.reload} onClose={() => setMaking(false)} />}
    </Section>
  );
}
