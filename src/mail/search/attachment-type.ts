import { readBodyStructure } from '../../imap/responses/body-structure.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { layoutOf } from '../content/layout.js';
import { rowFetcher } from '../index/fetch-rows.js';
import { checkRowCount, rowsOf } from '../index/rows.js';
import { type OpenMailbox, requireMemory } from '../open-mailbox.js';

const BYTES_PER_ROW = 300;

const rangesOf = (type: string): string[] => [type, type.replace(/\/.*/s, '/*'), '*'];

/** Those of `uids` that have an attachment, as `fields=attachments` lists them, in one of these media ranges. */
export async function withAttachment(mailbox: OpenMailbox, uids: number[], ranges: string[]): Promise<number[]> {
  if (uids.length === 0) return uids;
  const { ref, total } = mailbox;
  const { services, account } = ref.context;
  checkRowCount(ref, uids.length, 'search by attachmentType');
  // The index may have a row for each message.
  requireMemory(mailbox, BYTES_PER_ROW);
  const hash = services.index.hasherFor(account);

  function factsIn(fetched: FetchedItems): number[] | undefined {
    const structure = fetched.get('BODYSTRUCTURE');
    if (!structure) return undefined;
    const found = layoutOf(readBodyStructure(structure)).attachments.flatMap(({ type }) => rangesOf(type));
    return [...new Set(found)].map(hash);
  }

  const subset = { ref, uids: uids.toSorted((a, b) => a - b), isWhole: uids.length === total };
  const wanted = new Set(ranges.map(hash));
  const rows = await rowsOf(
    subset,
    'attachments',
    rowFetcher(mailbox, () => ({ items: ['BODYSTRUCTURE'], factsIn })),
  );
  const matches = new Set(rows.flatMap(([uid, ...found]) => (found.some((range) => wanted.has(range)) ? uid : [])));
  return uids.filter((uid) => matches.has(uid));
}
