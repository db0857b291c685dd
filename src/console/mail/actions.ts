import { LemonadeError } from '../../client/index.js';
import { count, counted, mailboxTitle } from '../format.js';
import { notify, warn } from '../parts/toast.js';
import { goTo, NO_MESSAGE, route } from '../route.js';
import { client, explain, user } from '../session.js';
import { createStore, userCheck } from '../store.js';
import { noteChange } from './events.js';

export interface MessageRef {
  mailbox: string;
  uid: number;
  uidvalidity?: number;
}

interface Transfer {
  places: MessageRef[];
  to: string;
}

// Long enough for the views to load what a change has made.
const WANTED_FLAG_MS = 2000;

export const keyOf = ({ mailbox, uid }: MessageRef): string => `${uid} ${mailbox}`;

/** One batch for each request. */
function byMailbox(places: MessageRef[]) {
  const batches = new Map<string, { mailbox: string; uidvalidity?: number; uids: number[] }>();
  for (const { mailbox, uidvalidity, uid } of places) {
    const key = `${uidvalidity} ${mailbox}`;
    if (!batches.get(key)?.uids.push(uid)) batches.set(key, { mailbox, uidvalidity, uids: [uid] });
  }
  return [...batches.values()];
}

let queue: Promise<unknown> = Promise.resolve();

/** Runs changes in the order in which they were asked for, and returns whether this one succeeded. */
function act(change: (checkUser: () => void) => Promise<unknown>): Promise<boolean> {
  const owner = user.get();
  const checkUser = userCheck();
  const done = queue
    .then(checkUser)
    .then(() => change(checkUser))
    .then(
      () => true,
      (error) => {
        const text = user.get() === owner && explain(error);
        if (text && user.get() === owner) warn(text);
        return false;
      },
    )
    // Events also report the change, but not while they are reconnecting.
    .finally(noteChange);
  queue = done;
  return done;
}

export function closeIfOpen({ mailbox, uid }: MessageRef): void {
  const open = route.get();
  if ((open.in ?? open.mailbox) === mailbox && open.uid === uid) goTo(NO_MESSAGE, true);
}

/** Flag changes that the loaded messages may not show yet. */
const wantedFlags = createStore(new Map<string, { isOn: boolean }>());
const flagKey = (place: MessageRef, flag: string) => `${user.get()} ${flag} ${keyOf(place)}`;

const hasFlag = (place: MessageRef, flag: string, wasLoadedOn = false): boolean =>
  wantedFlags.get().get(flagKey(place, flag))?.isOn ?? wasLoadedOn;

/** Gives a function that tells whether a message has a flag, counting the changes that are under way. */
export function useHasFlag(): typeof hasFlag {
  wantedFlags.useValue();
  return hasFlag;
}

export async function setFlag(places: MessageRef[], flag: string, isOn: boolean): Promise<boolean> {
  const wanted = { isOn };
  wantedFlags.set(new Map([...wantedFlags.get(), ...places.map((place) => [flagKey(place, flag), wanted] as const)]));
  const body = isOn ? { add: [flag] } : { remove: [flag] };
  const isDone = await act(async (checkUser) => {
    for (const { uids, ...from } of byMailbox(places)) {
      if (uids.length > 1) await client.storeFlags({ ...from, body: { ...body, uids } });
      else await client.changeFlags({ ...from, uid: uids[0] ?? null, body });
      checkUser();
    }
  });
  const forget = () => wantedFlags.set(new Map([...wantedFlags.get()].filter(([, each]) => each !== wanted)));
  setTimeout(forget, isDone ? WANTED_FLAG_MS : 0);
  return isDone;
}

/** Moves messages, and offers to undo as much as was moved, also after a failure midway. */
async function transfer(transfers: Transfer[], checkUser: () => void): Promise<void> {
  const reverse: Transfer[] = [];
  let moved = 0;
  let failure: unknown;
  for (const { places, to } of transfers) {
    for (const { uids, ...from } of byMailbox(places)) {
      if (failure) break;
      const result = await client.moveMessages({ ...from, body: { to, uids } }).catch((error) => {
        failure = error;
        return error instanceof LemonadeError ? error.problem : undefined;
      });
      checkUser();
      const pairs = Object.entries(result?.uids ?? {});
      const uidvalidity = result?.uidValidity ?? undefined;
      const arrived = pairs.flatMap(([, uid]) => (uid ? [{ mailbox: to, uid, uidvalidity }] : []));
      if (arrived.length > 0) reverse.push({ places: arrived, to: from.mailbox });
      moved += pairs.length;
      for (const uid of failure ? pairs.map(([old]) => Number(old)) : uids) closeIfOpen({ ...from, uid });
    }
  }
  const asked = transfers.flatMap(({ places }) => places).length;
  const [target = '', ...others] = new Set(transfers.map(({ to }) => to));
  const amount = asked === 1 ? '' : `${moved < asked ? `${count(moved)} of ` : ''}${counted(asked, 'message')} `;
  const undo = reverse.length > 0 ? () => void act((check) => transfer(reverse, check)) : undefined;
  if (moved > 0) notify(`Moved ${amount}${others.length > 0 ? 'back' : `to ${mailboxTitle(target)}`}.`, undo);
  if (failure) throw failure;
  if (moved === 0) notify(`${asked === 1 ? 'That message has' : 'Those messages have'} already gone.`);
}

const leaving = new Set<string>();

/** Leaves out the messages that are already being moved or deleted, as after a double click. */
async function removeOnce(
  places: MessageRef[],
  change: (places: MessageRef[], checkUser: () => void) => Promise<void>,
): Promise<boolean> {
  const fresh = places.filter((place) => !leaving.has(keyOf(place)));
  if (fresh.length === 0) return false;
  for (const place of fresh) leaving.add(keyOf(place));
  const isDone = await act((checkUser) => change(fresh, checkUser));
  for (const place of fresh) leaving.delete(keyOf(place));
  return isDone;
}

export async function move(places: MessageRef[], to: string): Promise<boolean> {
  const elsewhere = places.filter(({ mailbox }) => mailbox !== to);
  if (elsewhere.length === 0) notify(`Already in ${mailboxTitle(to)}.`);
  return removeOnce(elsewhere, (fresh, checkUser) => transfer([{ places: fresh, to }], checkUser));
}

/** Moves messages to the trash. In the trash, or without one, it deletes them after confirmation. */
export async function remove(places: MessageRef[]): Promise<boolean> {
  let isConfirmed = true;
  const isDone = await removeOnce(places, async (fresh, checkUser) => {
    // Only a current list can show that there is no trash.
    const { mailboxes } = await client.listMailboxes();
    checkUser();
    const trash = mailboxes.find(({ specialUse }) => specialUse === '\\Trash')?.name;
    const outside = fresh.filter(({ mailbox }) => mailbox !== trash);
    if (trash && outside.length > 0) return transfer([{ places: outside, to: trash }], checkUser);
    isConfirmed = confirm(`Delete ${fresh.length === 1 ? 'this message' : counted(fresh.length, 'message')} for good?`);
    if (!isConfirmed) return;
    for (const { uids, ...from } of byMailbox(fresh)) {
      if (uids.length > 1) {
        await client.storeFlags({ ...from, body: { add: ['\\Deleted'], uids } });
        checkUser();
        await client.expunge({ ...from, body: { uids } });
      } else await client.deleteMessage({ ...from, uid: uids[0] ?? null });
      checkUser();
    }
    for (const place of fresh) closeIfOpen(place);
    notify('Deleted.');
  });
  return isDone && isConfirmed;
}
