import { type Capabilities, offers } from '../capabilities.js';
import { MAX_SET_LENGTH } from '../commands/message-limit.js';
import { asCount, asPairs } from '../responses/values.js';
import type { UntaggedResponse } from '../wire/parser.js';
import { UidSet } from '../wire/uid-set.js';
import { formatOptions } from './arguments.js';
import { type Command, type Completion, type Extension, mayHave, type Server } from './extension.js';
import { type Criteria, cutAtSaved } from './saved-in-criteria.js';
import {
  answerSearch,
  byUid,
  type Found,
  findAll,
  findInParts,
  highestOf,
  isSearch,
  parseSearch,
  type Search,
} from './search-command.js';
import { runOnSet } from './set-command.js';

// The saved result is kept as UIDs, so an expunge needs no bookkeeping. Sequence-number FETCH, STORE and SEARCH are
// emulated only with sequence-number commands, so the server cannot renumber midway.

const NONE = UidSet.of([]);
const TAKES_SET = /^(?:(?:UID )?(?:FETCH|STORE|COPY|MOVE)|UID EXPUNGE)$/;
const TAKES_CRITERIA = /^(?:UID )?(?:SEARCH|SORT|THREAD)$/;

const isNeeded = (server: Capabilities): boolean => offers(server, 'IMAP4REV1') && !offers(server, 'SEARCHRES');

/** The saved result as UIDs or as sequence numbers, whichever the command `name` takes. */
async function idsFor(name: string, uids: UidSet, server: Server): Promise<UidSet | Completion> {
  if (byUid(name)) return uids;
  const found = await findInParts('SEARCH', uids, (part) => `UID ${part}`, server);
  return (
    found.find(({ completion }) => completion.status !== 'OK')?.completion ?? UidSet.of(found.flatMap(({ ids }) => ids))
  );
}

async function uidsOfNumbers(numbers: UidSet, server: Server): Promise<UidSet | undefined> {
  const uids: number[] = [];
  function keep(response: UntaggedResponse): boolean {
    if (response.kind !== 'data' || !numbers.has(response.number ?? 0)) return false;
    const items = asPairs(response.values);
    const uid = asCount(items.get('UID'));
    if (uid !== null) uids.push(uid);
    return uid !== null && !items.has('FLAGS');
  }
  for (const part of numbers.split(MAX_SET_LENGTH)) {
    const { status, text } = await server.run({ name: 'FETCH', args: `${part} (UID)` }, { FETCH: keep });
    if (status !== 'OK' && !text.startsWith('[EXPUNGEISSUED]')) return undefined;
  }
  return UidSet.of(uids);
}

/**
 * For a saved result too long for one command. Searches twice: with `$` as ALL for its members, and as NOT ALL for the
 * rest.
 */
async function findWithLongSet(
  search: Search,
  { start, charset, pieces }: Criteria,
  saved: UidSet,
  server: Server,
): Promise<Found> {
  const name = search.name.replace('SORT', 'SEARCH');
  const matchesIf = (key: string) =>
    findAll(
      { name, returns: undefined, rest: `${charset && `CHARSET ${charset} `}${pieces.join(key).trimStart()}` },
      server,
    );
  const members = await idsFor(name, saved, server);
  if (!(members instanceof UidSet)) return { completion: members, ids: [] };
  const inside = await matchesIf('ALL');
  if (inside.completion.status !== 'OK') return inside;
  const outside = await matchesIf('(NOT ALL)');
  const matches = UidSet.of([
    ...inside.ids.filter((id) => members.has(id)),
    ...outside.ids.filter((id) => !members.has(id)),
  ]);
  const modseq = highestOf([inside.modseq, outside.modseq]);
  if (name === search.name || outside.completion.status !== 'OK')
    return { completion: outside.completion, ids: matches.toArray(), modseq };
  const sorted = await findAll({ name: search.name, returns: undefined, rest: `${start} ALL` }, server);
  return { ...sorted, ids: sorted.ids.filter((id) => matches.has(id)), modseq };
}

/** Emulates SEARCHRES (RFC 5182). */
export function searchRes(): Extension {
  let saved = NONE;

  async function serveSetCommand({ name, args }: Command, server: Server): Promise<Completion> {
    // A server may renumber during COPY and MOVE, so their UID forms are used. The responses are the same.
    const verb = name.replace(/^(?=COPY|MOVE)/, 'UID ');
    const ids = await idsFor(verb, saved, server);
    return ids instanceof UidSet ? runOnSet(verb, ids, args.slice('$'.length).trimStart(), server) : ids;
  }

  async function save({ name }: Search, { completion, ids }: Found, server: Server): Promise<Completion> {
    if (completion.status === 'BAD') return completion;
    const found = completion.status === 'OK' ? UidSet.of(ids) : NONE;
    const uids = byUid(name) ? found : await uidsOfNumbers(found, server);
    saved = uids ?? NONE;
    return uids ? completion : { status: 'NO', text: '[NOTSAVED] The mail server did not return the UIDs.' };
  }

  async function serveSearch(search: Search, server: Server): Promise<Completion> {
    const { name, returns } = search;
    const criteria = cutAtSaved(search, server);
    const key = saved.size > 0 ? `UID ${saved}` : '(NOT ALL)';
    const isLong = isSearch(name) && (criteria.pieces.length - 1) * key.length > MAX_SET_LENGTH;
    if (!isLong && criteria.pieces.length * key.length > server.limits.maxCommandLine)
      return { status: 'NO', text: '[LIMIT] $ is too long for this command.' };
    const rest = isLong ? '' : criteria.start + criteria.pieces.join(key);
    const find = () =>
      isLong ? findWithLongSet(search, criteria, saved, server) : findAll({ ...search, rest }, server);

    if (returns?.has('SAVE') && isSearch(name)) return save(search, await answerSearch(search, find, server), server);
    if (!isLong) return server.run({ name, args: returns ? `RETURN ${formatOptions(returns)} ${rest}` : rest });
    if (returns) return (await answerSearch(search, find, server)).completion;
    const { completion, ids, modseq } = await find();
    const response = [name.replace('UID ', ''), ...ids, ...(modseq && ids.length > 0 ? [`(MODSEQ ${modseq})`] : [])];
    if (completion.status === 'OK') await server.respond(response.join(' '));
    return completion;
  }

  return {
    advertises: (server) => (isNeeded(server) ? ['SEARCHRES'] : []),

    mayServe: (name, line, server) =>
      isNeeded(server) &&
      (TAKES_SET.test(name)
        ? /^\$(?: |$)/.test(line)
        : TAKES_CRITERIA.test(name) && mayHave(line, /SAVE|\$(?:[ )]|$)/i)),

    serve(command, server) {
      if (!server.hasMailboxSelected) return undefined;
      return TAKES_SET.test(command.name)
        ? serveSetCommand(command, server)
        : serveSearch(parseSearch(command, server), server);
    },

    onNewMailbox() {
      saved = NONE;
    },
  };
}
