import { useState } from 'preact/hooks';
import type { Mailbox, Message } from '../../client/index.js';
import { Button } from '../parts/button.js';
import { goTo, NO_MESSAGE, route } from '../route.js';
import { type MessageRef, move, remove, setFlag, useHasFlag } from './actions.js';
import { beginReply, draft, openDraft } from './draft.js';
import { MoveDialog } from './move-dialog.js';

export interface Reading {
  folders: Mailbox[];
  user: string;
  canSend: boolean;
}

export interface Flagged {
  place: MessageRef;
  flags: string[];
}

interface AnswerProps extends Reading {
  place: MessageRef;
  message: Message;
  /** Whether these are the toolbar's buttons, which have the keys. */
  isMain?: boolean;
}

interface ToolbarProps extends Reading {
  /** What the buttons change, oldest first. */
  messages: Flagged[];
  answered?: { place: MessageRef; message: Message };
}

export const isDraft = ({ mailbox }: { mailbox: string }, folders: Mailbox[]): boolean =>
  folders.some(({ name, specialUse }) => name === mailbox && specialUse === '\\Drafts');

export function AnswerButtons({ place, message, folders, user, canSend, isMain }: AnswerProps) {
  if (!canSend) return null;
  const key = (shortcut: string) => (isMain ? shortcut : undefined);
  if (isDraft(place, folders)) {
    const edit = () => closeAfter(openDraft(user, place).then(() => draft.get() !== undefined));
    return <Button icon="pen" label="Edit draft" shortcut={key('e')} isLabelled onClick={edit} />;
  }
  const begin = (kind: 'reply' | 'replyAll' | 'forward') => () => beginReply(kind, user, place, message);
  const label = (main: string, other: string) => (isMain ? main : other);
  return (
    <>
      <Button
        icon="reply"
        label={label('Reply', 'Answer this message')}
        shortcut={key('r')}
        isLabelled={isMain === true}
        kind="worded"
        onClick={begin('reply')}
      />
      <Button
        icon="replyAll"
        label={label('Reply to all', 'Answer all of this message’s recipients')}
        shortcut={key('a')}
        onClick={begin('replyAll')}
      />
      <Button
        icon="forward"
        label={label('Forward', 'Forward this message')}
        shortcut={key('f')}
        onClick={begin('forward')}
      />
    </>
  );
}

/** Flags the latest message, or unflags all. */
function FlagButton({ messages }: { messages: Flagged[] }) {
  const hasFlag = useHasFlag();
  const flagged = () => messages.filter(({ place, flags }) => hasFlag(place, '\\Flagged', flags.includes('\\Flagged')));
  function toggle(): void {
    const isOn = flagged().length === 0;
    void setFlag(
      (isOn ? messages.slice(-1) : flagged()).map(({ place }) => place),
      '\\Flagged',
      isOn,
    );
  }
  return <Button icon="star" label="Flag" shortcut="s" isPressed={flagged().length > 0} onClick={toggle} />;
}

/** Closes what was open when `change` began, if it succeeds and the user has not opened something else. */
async function closeAfter(change: Promise<boolean>): Promise<void> {
  const opened = () => JSON.stringify(route.get(), ['mailbox', ...Object.keys(NO_MESSAGE)]);
  const before = opened();
  if ((await change) && opened() === before) goTo(NO_MESSAGE, true);
}

export function ReaderToolbar({ messages, answered, ...reading }: ToolbarProps) {
  const [isMoving, setMoving] = useState(false);
  const places = messages.map(({ place }) => place);
  const markUnread = () => closeAfter(setFlag(places.slice(-1), '\\Seen', false));
  return (
    <>
      <div class="toolbar">
        <Button icon="back" label="Back to the list" shortcut="Escape" onClick={() => goTo(NO_MESSAGE)} />
        {answered && <AnswerButtons {...answered} {...reading} isMain />}
        <span class="gap" />
        {places.length > 0 && (
          <>
            <FlagButton messages={messages} />
            <Button icon="mail" label="Mark as unread" shortcut="u" onClick={markUnread} />
            <Button icon="folder" label="Move" shortcut="m" onClick={() => setMoving(true)} />
            <Button icon="trash" label="Delete" shortcut="# Delete" onClick={() => closeAfter(remove(places))} />
          </>
        )}
      </div>
      {isMoving && (
        <MoveDialog
          from={places[0]?.mailbox}
          onChoose={(name) => closeAfter(move(places, name))}
          folders={reading.folders}
          onClose={() => setMoving(false)}
        />
      )}
    </>
  );
}
