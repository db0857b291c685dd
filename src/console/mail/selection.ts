import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { hasCode } from '../has-code.js';
import { client } from '../session.js';
import type { MessageRef } from './actions.js';
import { type Item, type Listing, lacks, receiptOf } from './listing.js';

/** The selected rows, each as it was when it was selected. */
export function useSelection(listing: Listing | undefined) {
  const [selected, setSelected] = useState(new Map<string, Item>());
  const lastToggled = useRef<string>(null);
  function set(items: Item[], isOn: boolean): void {
    setSelected((before) => {
      const after = new Map(before);
      for (const item of items) {
        if (isOn) after.set(item.key, before.get(item.key) ?? item);
        else after.delete(item.key);
      }
      return after;
    });
  }
  const items = [...selected.values()];
  useLayoutEffect(() => {
    const gone = items.filter((item) => listing && lacks(listing, item));
    if (gone.length > 0) set(gone, false);
  }, [listing]);
  return {
    items,
    set,
    has: ({ key }: Item) => selected.has(key),
    /** With `isRange`, all rows from the one that was toggled last, or else from `start`, follow this one. */
    toggle(item: Item, isRange = false, start?: Item): void {
      const loaded = listing?.items ?? [];
      const from = selected.size > 0 ? lastToggled.current : start?.key;
      const ends = [from, item.key].map((key) => loaded.findIndex((each) => each.key === key));
      const [first, last] = [Math.min(...ends), Math.max(...ends)];
      set(isRange && first >= 0 ? loaded.slice(first, last + 1) : [item], !selected.has(item.key));
      lastToggled.current = item.key;
    },
  };
}

export type Selection = ReturnType<typeof useSelection>;

export interface Member {
  place: MessageRef;
  flags: string[];
  /** False for a conversation's messages in other folders, such as the user's replies in Sent. */
  isListed: boolean;
}

/**
 * The messages that a row stood for when it was selected, oldest first. Mail that has joined a conversation since then
 * is left out, as the user may not have seen it. `current` is the same row in the latest listing.
 */
export async function membersOf({ place, message, thread }: Item, current?: Item): Promise<Member[]> {
  if (!thread) return [{ place, flags: (current?.message ?? message).flags, isListed: true }];
  const { mailbox, uidNext, uidvalidity } = thread.folder;
  if (thread.total === 1 && (current?.thread ?? thread).total === 1 && place.mailbox === mailbox)
    return [{ place, flags: (current?.message ?? message).flags, isListed: true }];
  const found = await client.getConversation({ id: thread.id, mailbox: [mailbox] }).catch((error) => {
    if (!hasCode(error, 'thread_not_found')) throw error;
  });
  return (found?.messages ?? []).flatMap((each) => {
    const isListed = each.mailbox === mailbox;
    const isLatest = each.mailbox === place.mailbox && each.uid === place.uid;
    const wasShown = isLatest || (isListed ? (each.uid ?? 0) < uidNext : receiptOf(each) <= receiptOf(message));
    if (!wasShown || !each.uid) return [];
    const own = { mailbox: each.mailbox, uid: each.uid, uidvalidity: isListed ? uidvalidity : each.uidValidity };
    return [{ place: own, flags: each.flags, isListed }];
  });
}
