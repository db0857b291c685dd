import { useState } from 'preact/hooks';
import type { AnswerOf } from '../../client/index.js';
import { CommandList } from '../curl/command-list.js';
import { curl } from '../curl/commands.js';
import { isOpenable, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Problem } from '../parts/problem.js';
import { BASE, client, publicUrl } from '../session.js';
import { useAction } from '../use-action.js';
import { useLoad } from '../use-load.js';

type Made = AnswerOf<'createToken'>;

const RIGHTS = { read: 'Read mail', write: 'Flag, move and delete', draft: 'Save drafts', send: 'Send mail' };
const LIFETIMES = { 1: 'A day', 7: 'A week', 30: '30 days', 90: '90 days' };
const SECONDS_A_DAY = 86_400;

/** A request that the token's rights allow. */
function exampleFor({ token, scope, mailboxes }: Made, user: string): string {
  const request = (path: string, ...words: string[]) =>
    curl('-H', `Authorization: Bearer ${token}`, publicUrl(BASE + path), ...words);
  const self = user.includes('@') ? user : 'YOUR@ADDRESS';
  const message = ['--data-raw', JSON.stringify({ from: self, to: self, subject: 'Hello' })];
  if (scope.includes('read')) return request('/mail/');
  if (scope.includes('draft')) return request('/drafts', ...message);
  if (scope.includes('send')) return request('/outbox', ...message);
  const flags = `${client.hrefOf(mailboxes?.[0] ?? 'INBOX', 1).slice(BASE.length)}/flags`;
  return request(flags, '-X', 'PATCH', '--data-raw', JSON.stringify({ add: ['\\Flagged'] }));
}

function Secret({ made, user, onClose }: { made: Made; user: string; onClose(): void }) {
  return (
    <Dialog title="Your new token" onClose={onClose}>
      <div class="form">
        <p class="notice">Copy it now. It is shown only this once.</p>
        <CommandList
          commands={[
            { title: 'Token', text: made.token },
            { title: 'Try it', text: exampleFor(made, user) },
          ]}
        />
        <footer>
          <Button label="Done" kind="primary" onClick={onClose} />
        </footer>
      </div>
    </Dialog>
  );
}

/** Makes a token and shows it. The token lives only in this component's state. */
export function TokenDialog({ user, onMade, onClose }: { user: string; onMade(): void; onClose(): void }) {
  const [made, setMade] = useState<Made>();
  const [days, setDays] = useState('30');
  const folders = useLoad((options) => client.listMailboxes({}, options), 'folders').value?.mailboxes ?? [];
  const { isBusy, error, run } = useAction();
  if (made) return <Secret made={made} user={user} onClose={onClose} />;

  async function create(form: FormData): Promise<void> {
    const [scope, mailbox] = [form.getAll('scope') as Made['scope'], `${form.get('mailbox')}`];
    if (scope.length === 0) throw new Error('Choose at least one right.');
    const body = {
      name: `${form.get('name')}`.trim(),
      scope,
      mailboxes: mailbox ? [mailbox] : undefined,
      expiresIn: Number(days) * SECONDS_A_DAY,
    };
    setMade(await client.createToken({ body }).finally(onMade));
  }

  return (
    <Dialog title="New token" onClose={() => isBusy || onClose()}>
      <form
        class="form"
        onSubmit={(event) => {
          event.preventDefault();
          const form = new FormData(event.currentTarget);
          void run(() => create(form));
        }}
      >
        <label>
          Name
          <input name="name" data-first required maxLength={200} autocomplete="off" placeholder="Backup script" />
        </label>
        <fieldset>
          <legend>It may</legend>
          {Object.entries(RIGHTS).map(([right, title]) => (
            <label key={right}>
              <input type="checkbox" name="scope" value={right} defaultChecked={right === 'read'} />
              {title}
            </label>
          ))}
        </fieldset>
        <label>
          In
          <select name="mailbox">
            <option value="">All folders</option>
            {folders.filter(isOpenable).map(({ name }) => (
              <option key={name} value={name}>
                {mailboxTitle(name)}
              </option>
            ))}
          </select>
        </label>
        <label>
          For
          <select value={days} onChange={({ currentTarget }) => setDays(currentTarget.value)}>
            {Object.entries(LIFETIMES).map(([value, title]) => (
              <option key={value} value={value}>
                {title}
              </option>
            ))}
          </select>
        </label>
        <Problem error={error} />
        <footer>
          <Button label="Create" kind="primary" disabled={isBusy} />
        </footer>
      </form>
    </Dialog>
  );
}
