import { useEffect, useRef, useState } from 'preact/hooks';
import type { Mailbox, Message } from '../../client/index.js';
import { addressList, fullTime, isOpenable, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Pending } from '../parts/states.js';
import { goTo, NO_MESSAGE } from '../route.js';
import { client } from '../session.js';
import { useLoad } from '../use-load.js';
import { closeIfOpen, type MessageRef, move, remove, setFlag, toggleFlag } from './actions.js';
import { Attachments } from './attachments.js';
import { beginReply } from './draft.js';
import { versions } from './events.js';
import { HtmlFrame } from './html-frame.js';

interface ReaderProps {
  place: MessageRef;
  folders: Mailbox[];
  user: string;
  canSend: boolean;
}

function Heading({ message }: { message: Message }) {
  const [sender] = message.from;
  const name = sender?.name || sender?.address || 'Unknown sender';
  return (
    <header>
      <h2 dir="auto">{message.subject || '(no subject)'}</h2>
      <span class="avatar" aria-hidden="true">
        {/[\p{L}\d]/u.exec(name)?.[0].toUpperCase()}
      </span>
      <div class="people">
        <bdi class="who">{name}</bdi> {sender?.name && <bdi>{sender.address}</bdi>}
        {(['to', 'cc', 'bcc'] as const).map(
          (field) =>
            message[field].length > 0 && (
              <p key={field}>
                {field} <bdi>{addressList(message[field])}</bdi>
              </p>
            ),
        )}
      </div>
      <time>{fullTime(message.date ?? message.receivedAt)}</time>
    </header>
  );
}

function MoveDialog({ place, folders, onClose }: { place: MessageRef; folders: Mailbox[]; onClose(): void }) {
  const others = folders.filter((each) => isOpenable(each) && each.name !== place.mailbox);
  function choose(name: string): void {
    onClose();
    void move([place], name);
  }
  return (
    <Dialog title="Move to" onClose={onClose}>
      <div class="choices">
        {others.map(({ name }) => (
          <Button key={name} icon="folder" label={mailboxTitle(name)} isLabelled onClick={() => choose(name)} />
        ))}
        {others.length === 0 && <p>There is no other folder.</p>}
      </div>
    </Dialog>
  );
}

export function Reader({ place, folders, user, canSend }: ReaderProps) {
  const [remoteImages, setRemoteImages] = useState<true>();
  const [isMoving, setMoving] = useState(false);
  const loaded = useLoad(
    async (options) => ({ ...(await client.getMessage({ ...place, remoteImages }, options)), remoteImages }),
    'message',
    remoteImages,
  );
  const current = useLoad((options) => client.getFlags(place, options), 'flags', versions.useValue().open);
  const message = loaded.value;
  const article = useRef<HTMLElement>(null);
  const isFlagged = (current.value ?? message)?.flags.includes('\\Flagged');
  useEffect(() => {
    // Focuses the message for keyboard scrolling, unless the user is typing elsewhere.
    if (!document.activeElement?.matches('input')) article.current?.focus();
    if (message && !message.flags.includes('\\Seen')) void setFlag([place], '\\Seen', true);
  }, [message !== undefined]);

  const close = () => goTo(NO_MESSAGE);
  return (
    <>
      <div class="toolbar">
        <Button icon="back" label="Back to the list" shortcut="Escape" onClick={close} />
        {message && canSend && (
          <>
            <Button
              icon="reply"
              label="Reply"
              shortcut="r"
              isLabelled
              kind="worded"
              onClick={() => beginReply('reply', user, place, message)}
            />
            <Button
              icon="replyAll"
              label="Reply to all"
              shortcut="a"
              onClick={() => beginReply('replyAll', user, place, message)}
            />
            <Button
              icon="forward"
              label="Forward"
              shortcut="f"
              onClick={() => beginReply('forward', user, place, message)}
            />
          </>
        )}
        <span class="gap" />
        {message && (
          <>
            <Button
              icon="star"
              label="Flag"
              shortcut="s"
              isPressed={isFlagged}
              onClick={() => toggleFlag([place], '\\Flagged', isFlagged)}
            />
            <Button
              icon="mail"
              label="Mark as unread"
              shortcut="u"
              onClick={() => setFlag([place], '\\Seen', false).then(() => closeIfOpen(place))}
            />
            <Button icon="folder" label="Move" shortcut="m" onClick={() => setMoving(true)} />
            <Button icon="trash" label="Delete" shortcut="# Delete" onClick={() => remove([place])} />
          </>
        )}
      </div>
      {message ? (
        <article ref={article} tabIndex={-1}>
          <Heading message={message} />
          {(loaded.error ?? current.error) && (
            <p class="problem" role="alert">
              {loaded.error ?? current.error}
            </p>
          )}
          {message.blockedImages > 0 && (
            <p class="notice">
              Images from other sites are hidden, as they can tell that you have read this.
              <Button label="Show them" kind="outlined" onClick={() => setRemoteImages(true)} />
            </p>
          )}
          {message.html === null ? (
            <pre dir="auto">{message.text}</pre>
          ) : (
            <HtmlFrame key={message.remoteImages} html={message.html} allowsRemote={message.remoteImages} />
          )}
          {message.truncated && <p class="notice">This is only the start. The source below has all of it.</p>}
          <Attachments message={message} place={place} user={user} />
        </article>
      ) : (
        <Pending {...loaded} />
      )}
      {isMoving && <MoveDialog place={place} folders={folders} onClose={() => setMoving(false)} />}
    </>
  );
}
