import { inChunks } from '../../common/lists.js';
import { limitError } from '../../config/limit-error.js';
import { fetchByUid } from '../../imap/commands/messages.js';
import { readBodyStructure } from '../../imap/responses/body-structure.js';
import type { FetchedItems } from '../../imap/responses/fetch.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import { layoutOf } from '../content/layout.js';
import { type Row, rowsOf } from '../index/rows.js';
import { type OpenMailbox, requireMemory } from '../open-mailbox.js';

const FETCH_BATCH_SIZE = 2000;
const BYTES_PER_ROW = 300;

const rangesOf = (type: string): string[] => [type, type.replace(/\/.*/s, '/*'), '*'];

/** Those of `uids` that have an attachment, as `fields=attachments` lists them, in one of these media ranges. */
export async function withAttachment(mailbox: OpenMailbox, uids: number[], ranges: string[]): Promise<number[]> {
  if (uids.length === 0) return uids;
  const { ref, connection, total } = mailbox;
  const { limits, services, account } = ref.context;
  if (uids.length > limits.maxSortedMessages) {
    const what = `The mail server cannot search by attachmentType, and ${uids.length} messages are too many for the gateway. Add a filter`;
    throw limitError('not_supported', what, limits, 'maxSortedMessages');
  }
  // The index may have a row for each message.
  requireMemory(mailbox, BYTES_PER_ROW);
  const hash = services.index.hasherFor(account);

  async function fetchRows(missing: number[], add: (row: Row) => void): Promise<void> {
    for (const batch of inChunks(missing, FETCH_BATCH_SIZE)) {
      const rows: Row[] = [];
      function take(uid: number, items: FetchedItems): boolean {
        const structure = items.get('BODYSTRUCTURE');
        if (!structure) return false;
        const found = layoutOf(readBodyStructure(structure)).attachments.flatMap(({ type }) => rangesOf(type));
        rows.push([uid, ...[...new Set(found)].map(hash)]);
        return true;
      }
      for (const [uid, items] of await fetchByUid(connection, UidSet.of(batch), '(UID BODYSTRUCTURE)', take))
        take(uid, items);
      // Only now is it certain, in a pipeline, that the responses came from this mailbox.
      for (const row of rows) add(row);
    }
  }

  const subset = { ref, uids: uids.toSorted((a, b) => a - b), isWhole: uids.length === total };
  const wanted = new Set(ranges.map(hash));
  const rows = await rowsOf(subset, 'attachments', fetchRows);
  const matches = new Set(rows.flatMap(([uid, ...found]) => (found.some((range) => wanted.has(range)) ? uid : [])));
  return uids.filter((uid) => matches.has(uid));
}
