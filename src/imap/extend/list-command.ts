import { inChunks } from '../../common/lists.js';
import { hasAttribute, isSelectable } from '../commands/list.js';
import { type ListedMailbox, readList as readListed } from '../responses/mailboxes.js';
import { asBytes } from '../responses/values.js';
import { normalizeInbox } from '../wire/mailbox-name.js';
import type { UntaggedResponse } from '../wire/parser.js';
import { type ByteString, ImapSyntaxError } from '../wire/scanner.js';
import {
  acceptWord,
  expectEnd,
  formatOptions,
  type Options,
  quoted,
  readList,
  readOptions,
  scannerOf,
} from './arguments.js';
import type { Command, Completion, Server } from './extension.js';

// Code shared by the LIST extensions.

export interface ListRequest {
  selection: Options;
  reference: ByteString;
  patterns: ByteString[];
  returns: Options;
  isExtended: boolean;
}

/** A LIST response and the STATUS or METADATA responses for its mailbox, each without `* `. */
export interface Entry {
  mailbox: ListedMailbox | undefined;
  responses: ByteString[];
}

const COMMANDS_AT_ONCE = 200;

// "LIST" [SP "(" selection ")"] SP reference SP (pattern / "(" patterns ")") [SP "RETURN" SP "(" options ")"]
export function parseList(command: Command, server: Server): ListRequest {
  const scanner = scannerOf(command, server);
  const selection = scanner.sees('(') ? readOptions(scanner) : undefined;
  const reference = scanner.astring();
  const several = scanner.sees('(') ? readList(scanner, () => scanner.astring()) : undefined;
  const patterns = several ?? [scanner.astring()];
  const returns = acceptWord(scanner, 'RETURN') ? readOptions(scanner) : undefined;
  expectEnd(scanner);
  const isExtended = Boolean(selection ?? several ?? returns);
  return { selection: selection ?? new Map(), reference, patterns, returns: returns ?? new Map(), isExtended };
}

function formatList({ selection, reference, patterns, returns }: ListRequest): Command {
  const args = `${formatOptions(selection)} ${quoted(reference)} (${patterns.map(quoted).join(' ')})`;
  return { name: 'LIST', args: returns.size > 0 ? `${args} RETURN ${formatOptions(returns)}` : args };
}

const withoutStar = (response: UntaggedResponse): ByteString =>
  response.kind === 'data' ? response.source.replace(/^\* +/, '') : '';

/** Whether it is a STATUS or METADATA response for this mailbox. */
export function isAbout(response: UntaggedResponse, wireName: ByteString): boolean {
  return response.kind === 'data' && normalizeInbox(asBytes(response.values[0]) ?? '') === normalizeInbox(wireName);
}

/** Runs LIST without one of its return options, and emulates that option with one command per mailbox. */
export async function emulateReturnOption(
  request: ListRequest,
  option: 'STATUS' | 'METADATA',
  server: Server,
  onRefused: (entry: Entry) => void = () => {},
): Promise<Completion> {
  if (!request.returns.get(option)) throw new ImapSyntaxError(`${option} takes a list`);
  const entries: Entry[] = [];
  const completion = await server.run(
    formatList({ ...request, returns: new Map([...request.returns].filter(([name]) => name !== option)) }),
    {
      LIST: (response) =>
        entries.push({
          mailbox: response.kind === 'data' ? readListed(response) : undefined,
          responses: [withoutStar(response)],
        }) > 0,
      STATUS: (response) => Boolean(entries.at(-1)?.responses.push(withoutStar(response))),
    },
  );

  async function fillIn(entry: Entry): Promise<Completion | undefined> {
    const { mailbox, responses } = entry;
    // A parent that is listed only because a child is subscribed gets no STATUS or METADATA.
    const isSelected = mailbox && (!request.selection.has('SUBSCRIBED') || hasAttribute(mailbox, '\\Subscribed'));
    if (!isSelected || !isSelectable(mailbox)) return undefined;
    const name = option === 'STATUS' ? 'STATUS' : 'GETMETADATA';
    const keep = (response: UntaggedResponse) =>
      isAbout(response, mailbox.wireName) && responses.push(withoutStar(response)) > 0;
    const answer = await server.run(
      { name, args: `${quoted(mailbox.wireName)} ${request.returns.get(option)}` },
      { [option]: keep },
    );
    if (answer.status === 'NO') onRefused(entry);
    return answer;
  }

  // The first command is not pipelined: if it is malformed, a server may disconnect after many like it.
  let isTried = false;
  for (const batch of inChunks(entries, COMMANDS_AT_ONCE)) {
    let index = 0;
    for (; !isTried && index < batch.length; index++) {
      const answer = await fillIn(batch[index] as Entry);
      if (answer?.status === 'BAD') return answer;
      isTried = answer !== undefined;
    }
    await Promise.all(batch.slice(index).map(fillIn));
    for (const response of batch.flatMap(({ responses }) => responses)) await server.respond(response);
  }
  return completion;
}
