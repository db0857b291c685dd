import type { Mailbox } from '../../client/index.js';
import { mailboxTitle } from '../format.js';
import { notify, warn } from '../parts/toast.js';
import { goTo, NO_MESSAGE, route } from '../route.js';
import { client, explain } from '../session.js';
import { noteChange } from './events.js';

export interface MessageRef {
  mailbox: string;
  uid: number;
  uidvalidity?: number;
}

async function act(change: () => Promise<unknown>): Promise<void> {
  await change().catch((error) => warn(explain(error)));
  // Events also report the change, but not while they are reconnecting.
  noteChange();
}

export function closeIfOpen({ mailbox, uid }: MessageRef): void {
  if (route.get().mailbox === mailbox && route.get().uid === uid) goTo(NO_MESSAGE, true);
}

export const setFlag = (place: MessageRef, flag: string, isOn: boolean) =>
  act(() => client.changeFlags({ ...place, body: isOn ? { add: [flag] } : { remove: [flag] } }));

export const move = (place: MessageRef, to: string) =>
  act(async () => {
    const { uid, ...from } = place;
    const { uids, uidValidity } = await client.moveMessages({ ...from, uids: `${uid}`, body: { to } });
    const moved = uids[uid];
    const undo = moved
      ? () => move({ mailbox: to, uid: moved, uidvalidity: uidValidity ?? undefined }, from.mailbox)
      : undefined;
    closeIfOpen(place);
    notify(uid in uids ? `Moved to ${mailboxTitle(to)}.` : 'That message has already gone.', undo);
  });

/** Moves a message to the trash. In the trash, or without one, it deletes the message after confirmation. */
export async function remove(place: MessageRef, folders: Mailbox[]): Promise<void> {
  const trash = folders.find(({ specialUse }) => specialUse === '\\Trash')?.name;
  if (trash && trash !== place.mailbox) return move(place, trash);
  if (!confirm('Delete this message for good?')) return;
  await act(async () => {
    await client.deleteMessage(place);
    closeIfOpen(place);
    notify('Deleted.');
  });
}
