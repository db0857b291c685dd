import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Mailbox } from '../../client/index.js';
import { focusContent, isFocusLost } from '../focus.js';
import { count, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Problem } from '../parts/problem.js';
import { Empty, Pending } from '../parts/states.js';
import { goTo, NO_MESSAGE, type Route, route } from '../route.js';
import { isShortcut } from '../shortcuts.js';
import { noteChange } from './events.js';
import { ListTitle } from './list-title.js';
import { type Item, indexOf, itemAt, type Source, useListing } from './listing.js';
import { isConversation, MessageRow } from './message-row.js';
import { useSelection } from './selection.js';
import { ROW_HEIGHT, useScroll } from './use-scroll.js';

interface ListProps {
  source: Source;
  folders: Mailbox[];
  offersConversations: boolean;
}

// Rendered above and below the visible rows.
const SPARE_ROWS = 5;

const isOpenIn = (open: Route, { thread, place }: Item): boolean =>
  open.thread
    ? open.thread === thread?.id
    : open.uid === place.uid &&
      (open.in ?? open.mailbox) === place.mailbox &&
      (open.uidvalidity ?? place.uidvalidity) === place.uidvalidity;

/** A virtual list: only the visible rows are rendered. */
export function MessageList({ source, folders, offersConversations }: ListProps) {
  const now = route.useValue();
  const scroll = useScroll();
  const inView = Math.ceil(screen.height / ROW_HEIGHT);
  const loaded = useListing(source, scroll.top, inView);
  const listing = loaded.value;
  const rows = listing?.rows ?? 0;
  const selection = useSelection(listing);
  useLayoutEffect(() => listing && scroll.follow(listing), [listing]);

  // The cursor stays on its row as others come and go.
  const [chosen, setChosen] = useState<{ index: number; key?: string }>({ index: -1 });
  const cursor = indexOf(listing, ({ key }) => key === chosen.key) ?? Math.min(chosen.index, rows - 1);
  const setCursor = (index: number) => setChosen({ index, key: itemAt(listing, index)?.key });
  const isReading = Boolean(now.uid || now.thread);
  const openIndex = indexOf(listing, (item) => isOpenIn(now, item));
  useLayoutEffect(() => {
    if (openIndex !== undefined) setCursor(openIndex);
  }, [now.uid, now.in, now.thread, openIndex === undefined]);
  useLayoutEffect(() => {
    if (cursor >= 0 && itemAt(listing, cursor)) setCursor(cursor);
  }, [listing]);
  // On a phone an open message hides the list, which takes the focus back when the message closes.
  useEffect(() => {
    if (isFocusLost() && !isReading) scroll.box.current?.focus({ preventScroll: true });
  }, [isReading, now.folders, listing, loaded.error]);
  // When the selection ends, its buttons are removed, and the list takes the focus.
  const isSelecting = selection.items.length > 0;
  useEffect(() => {
    if (listing && isFocusLost()) focusContent();
  }, [isSelecting]);

  function open(index: number): void {
    const item = itemAt(listing, index);
    if (!item) return;
    setCursor(index);
    const { mailbox, ...place } = item.place;
    const target = isConversation(item)
      ? { thread: item.key }
      : { ...place, in: mailbox === now.mailbox ? undefined : mailbox };
    goTo({ ...NO_MESSAGE, ...target });
  }

  function moveBy(step: number): number {
    const start = cursor < 0 && Math.abs(step) === 1 ? scroll.top : cursor + step;
    const index = Math.max(0, Math.min(rows - 1, start));
    setCursor(index);
    scroll.reveal(index);
    return index;
  }

  function onListKey(event: KeyboardEvent): void {
    const screenful = Math.floor((scroll.box.current?.clientHeight ?? 0) / ROW_HEIGHT);
    const steps: Record<string, number> = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: screenful,
      PageUp: -screenful,
      End: rows + 1,
      Home: -rows - 1,
    };
    const step = steps[event.key];
    if (rows === 0 || !isShortcut(event)) return;
    if (event.key === 'Enter') open(cursor);
    else if (event.key === ' ') select(cursor, event.shiftKey);
    else if (step !== undefined) moveBy(step);
    else return;
    event.preventDefault();
  }

  /** `j`, `k` and `x` work wherever the focus is. From an open message, `j` and `k` open its neighbour. */
  function onPageKey(event: KeyboardEvent): void {
    const list = scroll.box.current;
    const isInFront = now.view === 'mail' && (list?.offsetParent || (isReading && !now.folders));
    if (rows === 0 || !isInFront || !isShortcut(event) || !/^[jkxX]$/.test(event.key)) return;
    event.preventDefault();
    const step = { j: 1, k: -1 }[event.key];
    if (step && isReading && !isSelecting && document.activeElement !== list) {
      // A held key would mark one message after another as read.
      if (!event.repeat) open(moveBy(step));
    } else if (list?.offsetParent) {
      list.focus({ preventScroll: true });
      if (step) moveBy(step);
      else if (!event.repeat) select(cursor < 0 ? moveBy(1) : cursor, event.shiftKey);
    }
  }
  const latestOnPageKey = useRef(onPageKey);
  latestOnPageKey.current = onPageKey;
  useLayoutEffect(() => {
    const listener = (event: KeyboardEvent) => latestOnPageKey.current(event);
    document.addEventListener('keydown', listener);
    return () => document.removeEventListener('keydown', listener);
  }, []);

  function select(index: number, isRange: boolean): void {
    const item = itemAt(listing, index);
    if (!item) return;
    selection.toggle(item, isRange, itemAt(listing, cursor));
    setCursor(index);
  }

  function onClick({ target, shiftKey, ctrlKey, metaKey }: MouseEvent): void {
    const index = Number((target as Element).closest('[role=option]')?.getAttribute('aria-posinset') ?? 0) - 1;
    if (shiftKey || ctrlKey || metaKey || (target as Element).closest('.check')) select(index, shiftKey);
    else open(index);
  }

  function retry(): void {
    focusContent();
    noteChange();
  }

  const first = Math.max(0, Math.min(scroll.top, rows) - SPARE_ROWS);
  const shown = Array.from({ length: Math.min(inView + 2 * SPARE_ROWS, rows - first) }, (_, index) => first + index);
  const outgoing = folders.filter(({ specialUse }) => specialUse === '\\Sent' || specialUse === '\\Drafts');
  const failed = listing?.failed.map(mailboxTitle).join(', ');
  const problem =
    listing && (loaded.error ?? (failed && `This list lacks the mail in ${failed}, which could not be read.`));
  const listbox = rows > 0 && {
    role: 'listbox' as const,
    'aria-label': 'Messages',
    'aria-multiselectable': true,
    'aria-activedescendant': shown.includes(cursor) ? `row-${cursor}` : undefined,
  };
  return (
    <>
      <ListTitle listing={listing} selection={selection} folders={folders} offersConversations={offersConversations} />
      {source.kind === 'account' && <p class="list-note">Trash and Junk are left out.</p>}
      <Problem error={problem} onRetry={retry} />
      <div class="list-frame" onPointerMove={scroll.onPointerMove} onPointerLeave={scroll.onPointerLeave}>
        {/* biome-ignore lint/a11y/noStaticElementInteractions: it is a listbox whenever it has rows */}
        <div
          ref={scroll.box}
          class="list"
          {...listbox}
          tabIndex={rows > 0 ? 0 : -1}
          onScroll={scroll.onScroll}
          onKeyDown={onListKey}
          onClick={onClick}
        >
          {!listing && <Pending {...loaded} />}
          {listing && rows === 0 && (
            <Empty
              icon={source.search ? 'search' : 'inbox'}
              title={source.search ? 'Nothing matches' : 'No mail here'}
            />
          )}
          {rows > 0 && (
            <div class="rows" style={{ height: `${rows * ROW_HEIGHT}px` }}>
              {shown.map((index) => {
                const item = itemAt(listing, index);
                return (
                  <MessageRow
                    key={item?.key ?? index}
                    index={index}
                    setSize={listing?.matched ?? -1}
                    item={item}
                    isOpen={index === openIndex}
                    isSelected={item !== undefined && selection.has(item)}
                    hasCursor={index === cursor}
                    showsFolder={source.kind === 'account'}
                    showsRecipients={!item?.thread && outgoing.some(({ name }) => name === item?.place.mailbox)}
                  />
                );
              })}
            </div>
          )}
        </div>
        {scroll.arrived > 0 && (
          <Button
            icon="up"
            label={`${count(scroll.arrived)} new`}
            isLabelled
            kind="primary arrived"
            onClick={() => {
              focusContent();
              scroll.toTop();
            }}
          />
        )}
      </div>
    </>
  );
}
