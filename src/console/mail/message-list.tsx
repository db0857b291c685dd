import { useEffect, useRef, useState } from 'preact/hooks';
import { count, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { Empty, Pending } from '../parts/states.js';
import { goTo, route } from '../route.js';
import { client } from '../session.js';
import { useLoad } from '../use-load.js';
import { versions } from './events.js';
import { MessageRow, ROW_HEIGHT } from './message-row.js';
import { filterFor } from './search.js';

// One range of messages is loaded: the visible rows, plus this margin on each side. It shifts in steps of the margin.
const MARGIN = 25;
// Firefox cannot lay out an element that is taller than this many rows.
const MAX_ROWS = 200_000;

/** A virtual list: only the visible rows are rendered. */
export function MessageList({ showsRecipients }: { showsRecipients: boolean }) {
  const { mailbox, search, uid: openUid, folders } = route.useValue();
  const box = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  const [chosen, setChosen] = useState<{ index: number; uid?: number | null }>({ index: -1 });
  const inView = Math.ceil(screen.height / ROW_HEIGHT);
  const offset = Math.max(0, Math.floor(top / MARGIN) - 1) * MARGIN;

  const range = useLoad(
    async (options) => {
      const request = {
        mailbox,
        offset,
        limit: inView + 3 * MARGIN,
        fields: ['preview', 'attachments'],
        ...filterFor(search),
      };
      return { offset, ...(await client.getPage(request, options)) };
    },
    'list',
    `${versions.useValue().open} ${offset}`,
  );
  const page = range.value;
  const rows = Math.min(page?.matched ?? 0, MAX_ROWS);
  const messageAt = (index: number) => page?.messages[index - page.offset];
  // The cursor stays on its message as others come and go.
  const found = page?.messages.findIndex(({ uid }) => uid === chosen.uid) ?? -1;
  const cursor = page && found >= 0 ? page.offset + found : Math.min(chosen.index, rows - 1);
  const setCursor = (index: number) => setChosen({ index, uid: messageAt(index)?.uid });
  // On a phone an open message hides the list, which takes the focus back when the message closes.
  useEffect(() => {
    if (!openUid && !(document.activeElement as HTMLElement).offsetParent) box.current?.focus({ preventScroll: true });
  }, [openUid, folders, rows > 0]);

  function open(index: number): void {
    const uid = messageAt(index)?.uid;
    setCursor(index);
    if (uid) goTo({ uid, uidvalidity: page?.uidValidity ?? undefined });
  }

  function moveBy(event: KeyboardEvent): void {
    const list = event.currentTarget as HTMLElement;
    const screenful = Math.floor(list.clientHeight / ROW_HEIGHT);
    const steps: Record<string, number> = {
      ArrowDown: 1,
      j: 1,
      ArrowUp: -1,
      k: -1,
      PageDown: screenful,
      PageUp: -screenful,
      End: rows,
      Home: -rows,
    };
    const step = event.ctrlKey || event.metaKey ? undefined : steps[event.key];
    if (event.key === 'Enter') open(cursor);
    if (step === undefined) return;
    event.preventDefault();
    const index = Math.max(0, Math.min(rows - 1, cursor + step));
    setCursor(index);
    list.scrollTop = Math.max(
      (index + 1) * ROW_HEIGHT - list.clientHeight,
      Math.min(list.scrollTop, index * ROW_HEIGHT),
    );
  }

  if (!page) return <Pending {...range} />;
  if (rows === 0)
    return <Empty icon={search ? 'search' : 'inbox'} title={search ? 'Nothing matches' : 'No mail here'} />;
  const first = Math.max(0, Math.min(top, rows) - 5);
  const shown = Array.from({ length: Math.min(inView + 10, rows - first) }, (_, index) => first + index);
  return (
    <>
      <h2 class="list-title">
        <bdi>{search ? 'Search results' : mailboxTitle(mailbox)}</bdi>
        <span>
          {rows < page.matched && `the newest ${count(rows)} of `}
          {count(page.matched)}
        </span>
      </h2>
      {range.error && (
        <p class="problem" role="alert">
          {range.error} <Button label="Try again" onClick={range.reload} />
        </p>
      )}
      <div
        ref={box}
        class="list"
        role="listbox"
        aria-label="Messages"
        aria-activedescendant={shown.includes(cursor) ? `row-${cursor}` : undefined}
        tabIndex={0}
        data-key="j k"
        onScroll={({ currentTarget }) => setTop(Math.floor(currentTarget.scrollTop / ROW_HEIGHT))}
        onKeyDown={moveBy}
        onClick={({ target }) => open(Number((target as Element).closest('[role=option]')?.ariaPosInSet ?? 0) - 1)}
      >
        <div style={{ height: `${rows * ROW_HEIGHT}px` }}>
          {shown.map((index) => (
            <MessageRow
              key={index}
              index={index}
              rows={rows}
              message={messageAt(index)}
              isOpen={openUid !== undefined && messageAt(index)?.uid === openUid}
              hasCursor={index === cursor}
              showsRecipients={showsRecipients}
            />
          ))}
        </div>
      </div>
    </>
  );
}
