import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { AnswerOf, Message } from '../../client/index.js';
import { count, mailboxTitle, shortTime, subjectOf } from '../format.js';
import { Button } from '../parts/button.js';
import { Problem } from '../parts/problem.js';
import { Pending } from '../parts/states.js';
import { client } from '../session.js';
import { useLoad } from '../use-load.js';
import type { MessageRef } from './actions.js';
import { changeCounts } from './events.js';
import { DeletedNotice, MessageBody } from './message-body.js';
import { Avatar, Heading, senderOf } from './message-heading.js';
import { AnswerButtons, type Flagged, isDraft, ReaderToolbar, type Reading } from './reader-toolbar.js';
import { ReadingPane, useMarkRead, useWasOnScreen } from './reading-pane.js';

type Member = AnswerOf<'getConversation'>['messages'][0] & Flagged;

interface MemberProps extends Reading {
  member: Member;
  /** The list's mailbox. A message elsewhere says where it is. */
  mailbox: string;
  isLatest: boolean;
  isAlone: boolean;
  onLatest(latest: { href: string; message: Message }): void;
}

function OpenMessage({ member, isLatest, isAlone, onLatest, mailbox: _, ...reading }: MemberProps) {
  const { place, flags, href } = member;
  const box = useRef<HTMLDivElement>(null);
  const [isShown, setShown] = useState(false);
  // Only the latest, which the toolbar answers, is fetched before it is scrolled to.
  const wasDue = useRef(false);
  const isDue = useWasOnScreen(box, true) || isLatest || wasDue.current;
  wasDue.current = isDue;
  const loaded = useLoad(async (options) => (isDue ? client.getMessage(place, options) : undefined), `${isDue}`);
  const message = loaded.value;
  useEffect(() => void (isLatest && message && onLatest({ href, message })), [isLatest, message]);
  useMarkRead(box, place, flags, isShown);
  return (
    <div ref={box} class={message || loaded.error ? 'message' : 'message unready'}>
      {flags.includes('\\Deleted') && <DeletedNotice place={place} />}
      {message ? (
        <MessageBody message={message} place={place} user={reading.user} onShown={() => setShown(true)}>
          {!isAlone && <AnswerButtons {...reading} place={place} message={message} />}
        </MessageBody>
      ) : (
        <Pending {...loaded} />
      )}
    </div>
  );
}

function MemberView(props: MemberProps) {
  const { member, mailbox, isLatest, isAlone } = props;
  const isUnread = !member.flags.includes('\\Seen');
  const [isOpen, setOpen] = useState(isUnread || isLatest);
  // The toolbar needs the latest message, which this one becomes when a later one is removed.
  useEffect(() => void (isLatest && setOpen(true)), [isLatest]);
  const marks = [
    member.mailbox !== mailbox && mailboxTitle(member.mailbox),
    member.flags.includes('\\Flagged') && 'Flagged',
    member.flags.includes('\\Deleted') && 'Deleted',
    member.flags.includes('\\Draft') && 'Draft',
    isUnread && !isOpen && 'Unread',
  ].filter(Boolean);
  const tags = marks.length > 0 && <bdi class="tags">{marks.join(' · ')}</bdi>;
  return (
    <li class="message" tabIndex={-1} data-open={isOpen || undefined}>
      {isOpen ? (
        <>
          <Heading message={member} tags={tags}>
            {!isAlone && <Button icon="collapse" label="Collapse" onClick={() => setOpen(false)} />}
          </Heading>
          <OpenMessage {...props} />
        </>
      ) : (
        <button type="button" class="collapsed" aria-expanded="false" onClick={() => setOpen(true)}>
          <Avatar message={member} />
          <span>
            <bdi class="who">{senderOf(member)}</bdi> {tags}
          </span>
          <time>{shortTime(member.date ?? member.receivedAt)}</time>
          <bdi class="preview">{member.preview}</bdi>
        </button>
      )}
    </li>
  );
}

/** A conversation, oldest first. The toolbar answers its latest message, and changes only those that are in `mailbox`. */
export function Conversation({ id, mailbox, ...reading }: Reading & { id: string; mailbox: string }) {
  const loaded = useLoad(
    (options) => client.getConversation({ id, mailbox: [mailbox], fields: ['preview'] }, options),
    id,
    changeCounts.useValue().any,
  );
  const thread = loaded.value;
  const members = (thread?.messages ?? []).map((each): Member => {
    const place: MessageRef = { mailbox: each.mailbox, uid: each.uid ?? 0, uidvalidity: each.uidValidity ?? undefined };
    return { ...each, place };
  });
  const inMailbox = members.filter((each) => each.mailbox === mailbox);
  // Gmail lists a draft in All Mail, where it can be neither answered nor edited.
  const last =
    members.filter((each) => !each.flags.includes('\\Draft') || isDraft(each, reading.folders)).at(-1) ??
    members.at(-1);
  const [latest, setLatest] = useState<{ href: string; message: Message }>();
  const list = useRef<HTMLOListElement>(null);
  useLayoutEffect(() => {
    // Begins at the first open message, with the two rows before it in sight.
    const rows = [...(list.current?.children ?? [])];
    const first = rows.findIndex((row) => row.hasAttribute('data-open'));
    if (first > 3) rows[first - 2]?.scrollIntoView();
  }, [thread !== undefined]);

  const answered = last && latest?.href === last.href ? { place: last.place, message: latest.message } : undefined;
  return (
    <>
      <ReaderToolbar {...reading} messages={inMailbox} answered={answered} />
      <ReadingPane>
        {thread ? (
          <div class="message">
            <h2 dir="auto">{subjectOf(thread)}</h2>
            <p class="tally" role="status">
              {members.length > 1 && `${count(members.length)} messages`}
            </p>
            <Problem error={loaded.error} onRetry={loaded.reload} />
            {thread.failed.length > 0 && (
              <p class="problem" role="alert">
                Messages may be missing: {thread.failed.map((each) => mailboxTitle(each.mailbox)).join(', ')} could not
                be read.
              </p>
            )}
            <ol class="conversation" ref={list}>
              {members.map((member) => (
                <MemberView
                  key={member.href}
                  {...reading}
                  member={member}
                  mailbox={mailbox}
                  isLatest={member === last}
                  isAlone={members.length === 1}
                  onLatest={setLatest}
                />
              ))}
            </ol>
          </div>
        ) : (
          <Pending {...loaded} />
        )}
      </ReadingPane>
    </>
  );
}
