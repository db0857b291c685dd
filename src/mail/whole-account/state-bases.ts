import { GatewayError } from '../../common/errors.js';
import { HOUR } from '../../common/units.js';
import type { MailContext } from '../context.js';
import type { Indexed } from '../index/mail-index.js';
import { shortHash } from '../sync/state.js';
import { BASE_SLOTS, type Base, type Row } from './state-token.js';

// The rows that a token has no room for are kept in the index, as a base. An account has a fixed number of slots for them.

/** The oldest first. A base is `isReplaced` once a client has been sent a later one in its place. */
type Slots = { slot: number; hash: string; isReplaced?: boolean }[];

const wholeAccount = (context: MailContext): Indexed => ({ context, name: '', uidValidity: 0, keepsUids: true });
const hashOf = (rows: Row[]): string => shortHash(JSON.stringify(rows));

export const today = (): number => Math.floor(Date.now() / (24 * HOUR));

/** Undefined if it is lost, or if its slot holds another. */
export async function readBase(context: MailContext, { slot, hash }: Base): Promise<Row[] | undefined> {
  const rows = await context.services.index.read<Row[]>(wholeAccount(context), `base.${slot}`);
  return rows && hashOf(rows) === hash ? rows : undefined;
}

/** Replaced bases go first, so that a busy client does not push out the base of one that is offline. */
function chooseSlot(slots: Slots, hash: string, replaced: Base | undefined): number {
  const same = slots.find((each) => each.hash === hash);
  if (same || slots.length < BASE_SLOTS) return same?.slot ?? slots.length;
  // The client needs its present base again if this answer is lost.
  const others = slots.filter(({ slot }) => slot !== replaced?.slot);
  return (others.find(({ isReplaced }) => isReplaced) ?? others[0])?.slot ?? 0;
}

export function saveBase(context: MailContext, rows: Row[], replaced: Base | undefined): Promise<Base> {
  const [{ index }, account, hash] = [context.services, wholeAccount(context), hashOf(rows)];
  return index.exclusively(account, 'bases', async () => {
    const slots = (await index.read<Slots>(account, 'bases')) ?? [];
    const base = { slot: chooseSlot(slots, hash, replaced), hash, day: today() };
    const others = slots
      .filter(({ slot }) => slot !== base.slot)
      .map((each) => (each.hash === replaced?.hash ? { ...each, isReplaced: true } : each));
    await index.write(account, 'bases', [...others, { slot: base.slot, hash }]);
    await index.write(account, `base.${base.slot}`, rows);
    if (await readBase(context, base)) return base;
    // With a base that was never kept, the client would start again on every page.
    const why = 'The sync state of this many mailboxes could not be stored. Try again, or choose fewer with mailbox=.';
    throw new GatewayError('overloaded', why, { limit: 'max-index-size', retryAfterSeconds: 5 });
  });
}
