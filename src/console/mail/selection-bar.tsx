import { useState } from 'preact/hooks';
import type { Mailbox } from '../../client/index.js';
import { focusContent } from '../focus.js';
import { count, counted } from '../format.js';
import { Button } from '../parts/button.js';
import { notify, warn } from '../parts/toast.js';
import { goTo, NO_MESSAGE, route } from '../route.js';
import { explain, user } from '../session.js';
import { move, remove, setFlag, useHasFlag } from './actions.js';
import type { Item } from './listing.js';
import { marksOf } from './message-row.js';
import { MoveDialog } from './move-dialog.js';
import { type Member, membersOf, type Selection } from './selection.js';

interface BarProps {
  selection: Selection;
  loaded: Item[];
  folders: Mailbox[];
}

const STATES = { '\\Flagged': ['not flagged', 'flagged'], '\\Seen': ['unread', 'read'] };

const listed = (members: Member[]) => members.filter(({ isListed }) => isListed);
const placesOf = (members: Member[]) => members.map(({ place }) => place);

/** What can be done with the selected rows. Its shortcuts come before those of an open message. */
export function SelectionBar({ selection, loaded, folders }: BarProps) {
  const [isMoving, setMoving] = useState(false);
  const [underWay] = useState(new Map<string, { isOn: boolean; done: Promise<void> }>());
  const hasFlag = useHasFlag();
  const { items } = selection;
  const current = new Map(loaded.map((item) => [item.key, item]));
  const marks = items.map((item) => marksOf(current.get(item.key) ?? item, hasFlag));
  const [areFlagged, areRead] = [marks.every(({ isFlagged }) => isFlagged), !marks.some(({ isUnread }) => isUnread)];

  function clear(): void {
    selection.set(items, false);
    focusContent();
  }

  /** Gives `change` the messages of each selected row. */
  async function withMembers(change: (rows: Member[][]) => Promise<void>): Promise<void> {
    const owner = user.get();
    const rows: Member[][] = [];
    try {
      for (const item of items) if (user.get() === owner) rows.push(await membersOf(item, current.get(item.key)));
      if (user.get() === owner) await change(rows);
    } catch (error) {
      if (user.get() === owner) warn(explain(error));
    }
  }

  /**
   * A conversation is flagged or unread if one of its messages is. So one message is enough to make it so, and all must
   * change to end it.
   */
  async function mark(rows: Member[][], flag: keyof typeof STATES, isOn: boolean): Promise<void> {
    const needsOne = isOn === (flag === '\\Flagged');
    const members = rows.flatMap((row) => (needsOne ? listed(row).slice(-1) : row));
    const places = placesOf(members.filter(({ place, flags }) => hasFlag(place, flag, flags.includes(flag)) !== isOn));
    if (places.length > 0 && (await setFlag(places, flag, isOn)))
      notify(`Marked ${counted(places.length, 'message')} as ${STATES[flag][Number(isOn)]}.`, () =>
        setFlag(places, flag, !isOn),
      );
  }

  /** A second press reverses the first, even while that is still looking up its conversations. */
  async function toggle(flag: keyof typeof STATES, isShownOn: boolean): Promise<void> {
    const before = underWay.get(flag);
    const isOn = !(before?.isOn ?? isShownOn);
    const done = Promise.resolve(before?.done).then(() => withMembers((rows) => mark(rows, flag, isOn)));
    underWay.set(flag, { isOn, done });
    await done;
    if (underWay.get(flag)?.done === done) underWay.delete(flag);
  }

  function moveOrDelete(to?: string): void {
    // At once, so that a second press finds nothing to do. A failure selects the rows again.
    clear();
    let isDone = false;
    void withMembers(async (rows) => {
      const places = placesOf(listed(rows.flat()));
      isDone = places.length === 0 || (await (to === undefined ? remove(places) : move(places, to)));
      if (places.length === 0) notify('Those messages have already gone.');
      if (isDone && items.some(({ key }) => key === route.get().thread)) goTo(NO_MESSAGE, true);
    }).then(() => isDone || selection.set(items, true));
  }

  return (
    <div class="selection-bar" role="toolbar" aria-label="Selected messages">
      <b role="status">{count(items.length)} selected</b>
      <Button
        icon="star"
        label="Flag selected"
        shortcut="s"
        isPressed={areFlagged}
        onClick={() => toggle('\\Flagged', areFlagged)}
      />
      <Button
        icon={areRead ? 'mail' : 'opened'}
        label={`Mark selected as ${areRead ? 'unread' : 'read'}`}
        shortcut="u"
        onClick={() => toggle('\\Seen', areRead)}
      />
      <Button icon="folder" label="Move selected" shortcut="m" onClick={() => setMoving(true)} />
      <Button icon="trash" label="Delete selected" shortcut="# Delete" onClick={() => moveOrDelete()} />
      <Button icon="close" label="Select none" shortcut="Escape" onClick={clear} />
      {isMoving && (
        <MoveDialog
          folders={folders}
          from={route.get().everywhere ? undefined : route.get().mailbox}
          onChoose={moveOrDelete}
          onClose={() => setMoving(false)}
        />
      )}
    </div>
  );
}
