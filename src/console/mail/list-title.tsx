import type { Mailbox } from '../../client/index.js';
import { count, mailboxTitle } from '../format.js';
import { Button } from '../parts/button.js';
import { goTo, NO_MESSAGE, route } from '../route.js';
import { ignoreSecondClick } from '../shortcuts.js';
import type { Listing } from './listing.js';
import type { Selection } from './selection.js';
import { SelectionBar } from './selection-bar.js';

interface TitleProps {
  listing: Listing | undefined;
  selection: Selection;
  folders: Mailbox[];
  offersConversations: boolean;
}

function amountOf({ rows, matched, items, isCut }: Listing): string {
  if (matched === undefined) return isCut ? `the newest ${count(rows)}` : `${count(items.length)}+`;
  return `${isCut ? `the newest ${count(rows)} of ` : ''}${count(matched)}`;
}

/** The line above the list: its name and what it shows, or the actions for a selection. */
export function ListTitle({ listing, selection, folders, offersConversations }: TitleProps) {
  const { mailbox, search, everywhere, single } = route.useValue();
  const loaded = listing?.items ?? [];
  const isAny = selection.items.length > 0;
  const isAll = isAny && loaded.every(selection.has);
  return (
    <div class="list-title" onMouseDownCapture={ignoreSecondClick} onClickCapture={ignoreSecondClick}>
      <label title="Select all that are loaded (*)">
        <input
          type="checkbox"
          aria-label="Select all that are loaded"
          data-key="*"
          checked={isAll}
          indeterminate={isAny && !isAll}
          disabled={loaded.length === 0}
          onChange={() => selection.set(isAll ? selection.items : loaded, !isAll)}
        />
      </label>
      {isAny ? (
        <SelectionBar selection={selection} loaded={loaded} folders={folders} />
      ) : (
        <>
          <h2>
            <bdi>{search ? 'Search results' : mailboxTitle(mailbox)}</bdi>
            {listing && listing.rows > 0 && <span>{amountOf(listing)}</span>}
          </h2>
          {search ? (
            <Button
              label="All folders"
              shortcut="v"
              kind="switch"
              isPressed={Boolean(everywhere)}
              onClick={() => goTo({ everywhere: !everywhere, ...NO_MESSAGE })}
            />
          ) : (
            offersConversations && (
              <Button
                label="Conversations"
                shortcut="v"
                kind="switch"
                isPressed={!single}
                onClick={() => goTo({ single: !single, ...NO_MESSAGE })}
              />
            )
          )}
        </>
      )}
    </div>
  );
}
