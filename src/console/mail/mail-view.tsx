import { useEffect } from 'preact/hooks';
import { mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Empty, Pending } from '../parts/states.js';
import { goTo, listOf, route } from '../route.js';
import { client } from '../session.js';
import { useLoad } from '../use-load.js';
import { Compose } from './compose.js';
import { Conversation } from './conversation.js';
import { beginDraft, draft } from './draft.js';
import { changeCounts, useMailEvents } from './events.js';
import { Folders } from './folders.js';
import { MessageList } from './message-list.js';
import { Reader } from './reader.js';
import { SearchBox } from './search.js';

const KEYS = {
  'j k': 'next, previous',
  Enter: 'open',
  x: 'select',
  c: 'compose',
  '/': 'search',
  'r a f': 'reply, to all, forward',
  's u': 'flag, unread',
  'm #': 'move, delete',
  y: 'copy as curl',
};

// These folders list single messages, and never conversations.
const UNTHREADED = ['\\Drafts', '\\Sent', '\\Junk', '\\Trash'];

const NothingOpen = () => (
  <Empty icon="mail" title="No message is open">
    <dl class="keys">
      {Object.entries(KEYS).map(([keys, meaning]) => (
        <div key={keys}>
          <dt>
            {keys.split(' ').map((key) => (
              <kbd key={key}>{key}</kbd>
            ))}
          </dt>
          <dd>{meaning}</dd>
        </div>
      ))}
    </dl>
  </Empty>
);

export function MailView({ user, hidden }: { user: string; hidden: boolean }) {
  const { mailbox, search, thread, in: openIn = mailbox, uid, uidvalidity, folders: showsFolders } = route.useValue();
  const [connectionProblem, writing] = [useMailEvents(user), draft.useValue()];
  const folders = useLoad(
    async (options) => (await client.listMailboxes({}, options)).mailboxes,
    user,
    changeCounts.useValue().any,
  );
  const canSend =
    useLoad(async (options) => 'outbox' in (await client.discover({}, options)).bindings, user).value ?? true;
  const open = folders.value?.find(({ name }) => name === mailbox);
  const { everywhere, single } = route.get();
  const offersConversations = !search && !UNTHREADED.includes(open?.specialUse ?? '');
  const kind = search && everywhere ? 'account' : offersConversations && !single ? 'conversations' : 'folder';
  useEffect(() => {
    document.title = `${open?.unseen ? `(${open.unseen}) ` : ''}${mailboxTitle(mailbox)} · Lemonade`;
  }, [mailbox, open?.unseen]);

  return (
    <main class="mail" hidden={hidden} data-pane={showsFolders ? 'folders' : uid || thread ? 'message' : 'list'}>
      {connectionProblem && (
        <p class="trouble" role="status">
          {connectionProblem}
        </p>
      )}
      <Folders folders={folders} />
      <section class="list-pane" aria-label="Messages">
        <div class="toolbar">
          <Button icon="menu" label="Folders" shortcut="g" kind="narrow-only" onClick={() => goTo({ folders: true })} />
          <SearchBox key={mailbox} search={search} place={kind === 'account' ? 'all folders' : mailboxTitle(mailbox)} />
          {canSend && (
            <Button icon="pen" label="Compose" shortcut="c" kind="primary" onClick={() => beginDraft(user)} />
          )}
        </div>
        {/* The folder's special use decides what the list shows, so the list waits for the folders. */}
        {mailbox === 'INBOX' || folders.value || folders.error ? (
          <MessageList
            key={`${kind} ${listOf(route.get())}`}
            source={{ kind, mailbox, search }}
            folders={folders.value ?? []}
            offersConversations={offersConversations}
          />
        ) : (
          <Pending {...folders} />
        )}
      </section>
      <section class="message-pane" aria-label="Message">
        {thread ? (
          <Conversation
            key={`${openIn}\n${thread}`}
            id={thread}
            mailbox={openIn}
            folders={folders.value ?? []}
            user={user}
            canSend={canSend}
          />
        ) : uid ? (
          <Reader
            key={`${openIn}\n${uidvalidity}\n${uid}`}
            place={{ mailbox: openIn, uid, uidvalidity }}
            folders={folders.value ?? []}
            user={user}
            canSend={canSend}
          />
        ) : (
          <NothingOpen />
        )}
      </section>
      {writing?.user === user && <Compose draft={writing} />}
    </main>
  );
}
