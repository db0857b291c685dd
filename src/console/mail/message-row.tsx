import { count, mailboxTitle, names, shortTime, subjectOf } from '../format.js';
import { Icon } from '../parts/icon.js';
import { user } from '../session.js';
import { useHasFlag } from './actions.js';
import type { Item } from './listing.js';
import { ROW_HEIGHT } from './use-scroll.js';

interface RowProps {
  index: number;
  /** -1 if it is not known. */
  setSize: number;
  /** Undefined while it loads. */
  item: Item | undefined;
  isOpen: boolean;
  isSelected: boolean;
  hasCursor: boolean;
  showsFolder: boolean;
  showsRecipients: boolean;
}

export const isConversation = ({ thread }: Item): boolean => (thread?.total ?? 1) > 1;

export function marksOf({ place, message: { flags }, thread }: Item, hasFlag: ReturnType<typeof useHasFlag>) {
  const has = (flag: string) => hasFlag(place, flag, flags.includes(flag));
  // Another program has marked it, and will expunge it.
  const isDeleted = has('\\Deleted');
  const othersUnread = thread ? thread.unseen - Number(!flags.includes('\\Seen')) : 0;
  const othersFlagged = thread ? thread.flagged - Number(flags.includes('\\Flagged')) : 0;
  return {
    isDeleted,
    isUnread: othersUnread > 0 || !(has('\\Seen') || isDeleted),
    isFlagged: othersFlagged > 0 || has('\\Flagged'),
    isAnswered: has('\\Answered'),
  };
}

function whoOf(item: Item, showsRecipients: boolean): string {
  if (showsRecipients) return `To: ${names(item.message.to)}`;
  const everyone = isConversation(item) ? (item.thread?.participants ?? []) : item.message.from;
  const others = everyone.filter(({ address }) => address?.toLowerCase() !== user.get()?.toLowerCase());
  return names(others.length > 0 ? others : everyone) || 'Unknown sender';
}

export function MessageRow({
  index,
  setSize,
  item,
  isOpen,
  isSelected,
  hasCursor,
  showsFolder,
  showsRecipients,
}: RowProps) {
  const hasFlag = useHasFlag();
  const marks = item && marksOf(item, hasFlag);
  const isSingle = item && !isConversation(item);
  const classes = [
    !item && 'loading',
    marks?.isUnread && 'unread',
    isSingle && marks?.isDeleted && 'deleted',
    hasCursor && 'cursor',
  ];
  return (
    // biome-ignore lint/a11y/useFocusableInteractive: the list keeps the focus, as rows come and go with scrolling
    <div
      id={`row-${index}`}
      class={['row', ...classes].filter(Boolean).join(' ')}
      role="option"
      aria-label={item ? undefined : 'Loading'}
      aria-current={isOpen}
      aria-selected={isSelected}
      aria-posinset={index + 1}
      aria-setsize={setSize}
      style={{ top: `${index * ROW_HEIGHT}px`, height: `${ROW_HEIGHT}px` }}
    >
      {item && marks && (
        <>
          {/* An option cannot hold a control, so assistive technology gets `aria-selected` instead. */}
          <span class="check" title="Select (x)" aria-hidden="true">
            <Icon name="check" />
          </span>
          <span class="sender">
            {marks.isUnread && <span class="dot" role="img" aria-label="Unread" />}
            <bdi class="who">{whoOf(item, showsRecipients)}</bdi>
            {!isSingle && (
              <span class="tag" role="img" aria-label={`${item.thread?.total} messages`}>
                {count(item.thread?.total ?? 0)}
              </span>
            )}
          </span>
          <time>{shortTime(item.message.date ?? item.message.receivedAt)}</time>
          <bdi class="subject">{subjectOf(item.thread ?? item.message)}</bdi>
          <span class="marks">
            {marks.isAnswered && <Icon name="reply" />}
            {item.message.attachments?.some(({ inline }) => !inline) && <Icon name="clip" />}
            {marks.isFlagged && (
              <span role="img" aria-label="Flagged">
                <Icon name="star" />
              </span>
            )}
          </span>
          <span class="last-line">
            {showsFolder && <bdi class="tag">{mailboxTitle(item.place.mailbox)}</bdi>}
            {marks.isDeleted && <span class="tag">{isSingle ? 'Marked' : 'Latest is marked'} as deleted</span>}
            <bdi class="preview">{item.message.preview}</bdi>
          </span>
        </>
      )}
    </div>
  );
}
