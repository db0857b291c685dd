import { hasRight } from '../../accounts/scope.js';
import { GatewayError } from '../../common/errors.js';
import { inChunks } from '../../common/lists.js';
import { type Criteria, existingUids, searchAndSave, searchUids } from '../../imap/commands/search.js';
import { syntax } from '../../imap/wire/encoder.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { fetchRows, RECEIVED_AT } from '../index/fetch-rows.js';
import { type OpenMailbox, requireMemory } from '../open-mailbox.js';
import { withAttachment } from './attachment-type.js';
import type { Search } from './filter.js';
import { matchLocally, needsLocalMatch } from './local-match.js';

/** The messages that are in `uids` and match `search`. Each may be left out. */
export interface Choice {
  uids?: UidSet;
  search?: Search;
}

const DATE_BATCH_SIZE = 5000;
/** While a search result is parsed, and in the lists that are made from it. */
export const BYTES_PER_UID = 80;

export const criteriaOf = (search: Search | undefined): Criteria => search ?? { keys: [syntax('ALL')] };

/** Drops the matches outside the search's exact time bounds, and keeps the order of the rest. */
async function withinBounds({ connection }: OpenMailbox, matches: number[], search?: Search): Promise<number[]> {
  if (!search?.bounds.length || matches.length === 0) return matches;
  const kept = new Set(matches);
  for (const { boundaryKeys, admits } of search.bounds) {
    const uids = (await searchUids(connection, { keys: boundaryKeys })).filter((uid) => kept.has(uid));
    for (const batch of inChunks(uids, DATE_BATCH_SIZE)) {
      const { rows, incomplete } = await fetchRows(connection, batch, RECEIVED_AT);
      for (const [uid, time = Number.NaN] of rows) if (Number.isNaN(time) || !admits(time)) kept.delete(uid);
      for (const uid of incomplete) kept.delete(uid);
    }
  }
  return [...kept];
}

/** Narrows the server's matches by what its keys cannot express, and keeps their order. */
export async function refine(mailbox: OpenMailbox, matches: number[], search?: Search): Promise<number[]> {
  const inBounds = await withinBounds(mailbox, matches, search);
  return search?.attachmentTypes ? withAttachment(mailbox, inBounds, search.attachmentTypes) : inBounds;
}

function narrowed(mailbox: OpenMailbox, matches: number[], { uids, search }: Choice): Promise<number[]> {
  return refine(mailbox, uids ? matches.filter((uid) => uids.has(uid)) : matches, search);
}

/** In ascending order. */
export async function findUids(mailbox: OpenMailbox, choice: Choice): Promise<number[]> {
  const { uids, search } = choice;
  requireMemory(mailbox, BYTES_PER_UID, Math.min(mailbox.total, (!search && uids?.size) || mailbox.total));
  // Some servers refuse `*` in an empty mailbox.
  if (uids && !search) return mailbox.total === 0 ? [] : existingUids(mailbox.connection, uids);
  if (search && needsLocalMatch(mailbox.connection, search))
    return refine(mailbox, await matchLocally(mailbox, search, uids), search);
  return narrowed(mailbox, await searchUids(mailbox.connection, criteriaOf(search)), choice);
}

/** If the saved search result (RFC 5182) is exactly these messages, later commands use `$` instead of listing them. */
export async function findToChange(mailbox: OpenMailbox, choice: Choice): Promise<UidSet> {
  // The UIDs in the answer would tell what the messages say.
  if (choice.search && !hasRight(mailbox.ref.context.scope, 'read'))
    throw new GatewayError('not_allowed', 'To choose messages by a filter, a token needs read.');
  if (choice.search) requireMemory(mailbox, BYTES_PER_UID);
  const saved =
    choice.search &&
    !needsLocalMatch(mailbox.connection, choice.search) &&
    (await searchAndSave(mailbox.connection, choice.search));
  if (!saved) return UidSet.of(await findUids(mailbox, choice));
  const uids = await narrowed(mailbox, saved, choice);
  return uids.length === saved.length ? UidSet.of(uids).asSaved() : UidSet.of(uids);
}
