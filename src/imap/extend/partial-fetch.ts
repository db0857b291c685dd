import { offers } from '../capabilities.js';
import { MAX_UID, UidSet } from '../wire/uid-set.js';
import { formatOptions, readOptions, scannerOf } from './arguments.js';
import type { Command, Completion, Extension, Server } from './extension.js';
import { findAll, partOf } from './search-command.js';
import { runOnSet } from './set-command.js';

// "UID FETCH" SP set SP items SP "(" modifiers ")"
const WITH_MODIFIERS = /^(\S+) (.+) (\((?=[^()]{0,200}PARTIAL )[^()]{1,200}\))$/is;

/**
 * The part of the set that a page covers, for VANISHED: it includes the expunged UIDs before the page, and on the last
 * page those after it.
 */
function uidsCoveredBy(set: string, all: number[], page: number[]): UidSet {
  if (!/^(?:\d+(?::(?:\d+|\*))?(?:,|$))+$/.test(set) || (page.length === 0 && all.length > 0)) return UidSet.of(page);
  const before = all[all.indexOf(page[0] ?? 0) - 1] ?? 0;
  const after = page.at(-1) === all.at(-1) ? [] : [[(page.at(-1) ?? 0) + 1, MAX_UID] as const];
  const covered = UidSet.parse(set).without(UidSet.ofRanges([...UidSet.below(before + 1).ranges, ...after]));
  // On the server, a range that ends in * always includes the last message.
  return page.length === 0 ? covered.without(UidSet.of([MAX_UID])) : covered;
}

async function fetchPart(
  command: Command,
  [, set = '', items, list = '']: RegExpExecArray,
  server: Server,
): Promise<Completion> {
  const modifiers = readOptions(scannerOf({ ...command, args: list }, server), ['PARTIAL', 'CHANGEDSINCE']);
  const pick = partOf(modifiers.get('PARTIAL') ?? '');
  modifiers.delete('PARTIAL');
  const { completion, ids } = await findAll({ name: 'UID SEARCH', returns: undefined, rest: `UID ${set}` }, server);
  if (completion.status !== 'OK') return completion;
  const uids = modifiers.has('VANISHED') ? uidsCoveredBy(set, ids, pick(ids)) : UidSet.of(pick(ids));
  return runOnSet(command.name, uids, modifiers.size > 0 ? `${items} ${formatOptions(modifiers)}` : `${items}`, server);
}

/** Emulates the PARTIAL modifier of UID FETCH (RFC 9394). partial.ts emulates it for SEARCH, and advertises both. */
export const partialFetch: Extension = {
  advertises: () => [],

  mayServe: (name, line, server) =>
    name === 'UID FETCH' &&
    /PARTIAL/i.test(line) &&
    offers(server, 'IMAP4REV1', 'IMAP4REV2') &&
    !offers(server, 'PARTIAL'),

  serve(command, server) {
    const parts = WITH_MODIFIERS.exec(command.args);
    return parts ? fetchPart(command, parts, server) : undefined;
  },
};
