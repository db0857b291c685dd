import assert from 'node:assert/strict';
import { GatewayError, hasCode } from '../../src/common/errors.js';
import { parseList } from '../../src/imap/extend/list-command.js';
import { fitsPattern } from '../../src/imap/extend/list-pattern.js';
import { cutAtSaved } from '../../src/imap/extend/saved-in-criteria.js';
import { parseSearch, partOf } from '../../src/imap/extend/search-command.js';
import { ResponseReader } from '../../src/imap/response-reader.js';
import { readBodyStructure } from '../../src/imap/responses/body-structure.js';
import { readEnvelope } from '../../src/imap/responses/envelope.js';
import { FetchCollector, receivedAtOf } from '../../src/imap/responses/fetch.js';
import { FlagUpdates } from '../../src/imap/responses/flag-updates.js';
import { readList, readMetadata, readNamespaces, readStatus } from '../../src/imap/responses/mailboxes.js';
import { readProgress } from '../../src/imap/responses/progress.js';
import { readSearch } from '../../src/imap/responses/search.js';
import { readThreads } from '../../src/imap/responses/threads.js';
import { editCapabilityList } from '../../src/imap/wire/capability-list.js';
import { encodeCommand, encodeInline, encodeStatus } from '../../src/imap/wire/encoder.js';
import { Framer, type LineFrame } from '../../src/imap/wire/framer.js';
import { decodeMailboxName, encodeMailboxName, normalizeInbox } from '../../src/imap/wire/mailbox-name.js';
import type { DataResponse, Response } from '../../src/imap/wire/parser.js';
import { ImapSyntaxError, Scanner } from '../../src/imap/wire/scanner.js';
import { UidSet } from '../../src/imap/wire/uid-set.js';
import { compileFilter, FILTER_NAMES } from '../../src/mail/search/filter.js';
import { lineForServer, readCommandStart, tagOf } from '../../src/tunnel/imap/command-line.js';
import { Refusal } from '../../src/tunnel/refusal.js';
import { DEFAULT_LIMITS } from './limits.js';
import { bytesOf, cut, REFUSED, type Target, textOf, unless } from './mutate.js';

export const IMAP_TOKENS = [...' ()[]"\\{}*:,$a1', 'a ', '1 ', '1,', 'NIL ', '()', '(a) ', ' (', '{0}\r\n', '{2+}\r\n'];

export const RESPONSES = [
  '* OK [CAPABILITY IMAP4rev1 IDLE] ready\r\n+ go on\r\n',
  'a NO [BADCHARSET (UTF-8 {1}\r\nx)] no\r\n* OK [INPROGRESS ("a" 1 9)] busy\r\n',
  '* LIST (\\Noselect) "/" Two &AOk- words ("CHILDINFO" ("SUBSCRIBED"))\r\n',
  '* STATUS box (MESSAGES 2 HIGHESTMODSEQ 7)\r\n',
  '* NAMESPACE (("" "/")) NIL NIL\r\n* METADATA "" (/private/a {2}\r\nhi)\r\n',
  '* SEARCH 1 2 (MODSEQ 5)\r\n* ESEARCH (TAG "a") UID ALL 1:3,7\r\n* THREAD (1 (2)(3 4))\r\n',
  '* VANISHED (EARLIER) 1:3,9\r\n* 2 EXPUNGE\r\n',
  '* 1 FETCH (UID 4 FLAGS (\\Seen a) MODSEQ (9) INTERNALDATE " 2-Jul-2024 10:00:00 +0200" BODY[1]<0> {3}\r\nabc)\r\n',
  '* 1 FETCH (ENVELOPE ("2 Jul 2024" "=?utf-8?q?a?=" (("A" NIL "a" "b")) NIL NIL ((NIL NIL "g" NIL)(NIL NIL NIL NIL)) NIL NIL NIL "<a@b>"))\r\n',
  '* 1 FETCH (BODYSTRUCTURE (("text" "plain" ("name*" "utf-8\'\'%41") NIL NIL "7bit" 1 1)("message" "rfc822" NIL NIL NIL "7bit" 9 () ("a" "b" NIL NIL NIL NIL 1) 1) "mixed"))\r\n',
];

function responsesIn(chunks: Buffer[]): Response[] {
  const responses: Response[] = [];
  const reader = new ResponseReader(DEFAULT_LIMITS, {
    onResponse: (response) => responses.push(response),
    claimLiteral: () => undefined,
  });
  unless([ImapSyntaxError], () => {
    for (const chunk of chunks) reader.read(chunk);
  });
  return responses;
}

function unlessServersFault<Result>(run: () => Result): Result | typeof REFUSED {
  try {
    return run();
  } catch (error) {
    if (hasCode(error, 'upstream_protocol_error')) return REFUSED;
    throw error;
  }
}

function checkSearch(response: DataResponse): void {
  const numbers = unlessServersFault(() => readSearch(response));
  if (numbers !== REFUSED && response.name === 'ESEARCH') assert(numbers.every(Number.isSafeInteger));
}

const READERS: Record<string, (response: DataResponse) => unknown> = {
  LIST: readList,
  STATUS: readStatus,
  NAMESPACE: readNamespaces,
  METADATA: (response) => readMetadata(response, false),
  THREAD: (response) => [...readThreads(response)],
  SEARCH: checkSearch,
  ESEARCH: checkSearch,
};

const responses: Target = {
  seeds: RESPONSES,
  tokens: [...IMAP_TOKENS, '[BADCHARSET (', '(NIL NIL "a" NIL)', '.1', '&A', 'a[ '],
  corpus: 'replies',
  read(input) {
    const [collector, news] = [new FetchCollector(), new FlagUpdates()];
    editCapabilityList(bytesOf(input), (capabilities) => capabilities);
    for (const response of responsesIn([bytesOf(input)])) {
      if (response.kind === 'continuation') continue;
      collector.add(response);
      unlessServersFault(() => news.add(response));
      if (response.kind === 'data') READERS[response.name]?.(response);
      else if (response.code) readProgress(response.code);
    }
    for (const items of collector.messages) {
      readEnvelope(items.get('ENVELOPE'));
      readBodyStructure(items.get('BODYSTRUCTURE'));
      receivedAtOf(items);
    }
    return [news.vanished, news.messagesBelow(100)];
  },
  check: (input, random) => assert.deepEqual(responsesIn(cut(input, random)), responsesIn([bytesOf(input)])),
};

function linesIn(chunks: Buffer[]): LineFrame[] {
  const [framer, lines] = [new Framer('commands', Number.POSITIVE_INFINITY), [] as LineFrame[]];
  for (const chunk of chunks) {
    framer.push(chunk);
    for (let frame = framer.next(); frame; frame = framer.next()) if (frame.type === 'line') lines.push(frame);
  }
  return lines;
}

const relayed = (line: LineFrame) =>
  unless([Refusal], () => lineForServer(line.first ? readCommandStart(line).line : line));

const commands: Target = {
  seeds: ['a LOGIN {1}\r\nu {1+}\r\np\r\n', '\xef\xbb\xbf a  noop \n', 'b APPEND "a b" (\\Seen) ~{2}\r\nhi\r\n'],
  tokens: [...IMAP_TOKENS, '{1', '+}', '~', '\t'],
  read: (input) => linesIn([bytesOf(input)]).map((line) => [tagOf(line.bytes), relayed(line)]),
  check(input, random) {
    const lines = linesIn([bytesOf(input)]);
    assert.deepEqual(linesIn(cut(input, random)), lines);
    for (const line of lines) {
      const sent = relayed(line);
      // No server is told of a size that passes max-literal.
      if (sent === REFUSED || (line.literal?.size ?? 0) > DEFAULT_LIMITS.maxLiteral) continue;
      const seen = linesIn([sent]).map(({ literal }) => literal && [literal.size, literal.synchronizing]);
      assert.deepEqual(seen, [line.literal && [line.literal.size, true]]);
    }
  },
};

const server: any = { limits: DEFAULT_LIMITS };
const listOf = (args: string) => unless([ImapSyntaxError], () => parseList({ name: 'LIST', args }, server));

const listArguments: Target = {
  seeds: ['(SUBSCRIBED) "" ("a/%" {1}\r\n*) RETURN (CHILDREN STATUS (MESSAGES))', 'INBOX "%/*"'],
  tokens: [...IMAP_TOKENS, '%', '*a', 'RETURN '],
  read: (input) => [listOf(input), fitsPattern('INBOX/a/b', '/', input)],
};

const searchArguments: Target = {
  seeds: ['RETURN (MIN PARTIAL -1:-5 SAVE) CHARSET UTF-8 OR UID $ (TEXT $ $)', '(DATE) UTF-8 HEADER a {1}\r\n$ $'],
  tokens: [...IMAP_TOKENS, 'UID ', '$ ', 'TEXT '],
  read: (args) =>
    ['SEARCH', 'SORT'].map((name) =>
      unless([ImapSyntaxError], () => {
        const search = parseSearch({ name, args }, server);
        return [cutAtSaved(search, server), partOf(search.returns?.get('PARTIAL') ?? '1:1')];
      }),
    ),
};

const strings: Target = {
  seeds: ['Entw&APw-rfe/Q&-A', 'a "b" \\ {1}', '\xe6\x97\xa5\xf0\x9f\x98\x80'],
  tokens: [...'&-,/A"\\}[=', '&A', '\xc3\xa9'],
  read: (input) => [decodeMailboxName(input), encodeMailboxName(textOf(input))],
  check(input) {
    assert.equal(decodeMailboxName(encodeMailboxName(textOf(input))), normalizeInbox(textOf(input)));
    assert.equal(responsesIn([encodeStatus('a', 'NO', input)]).length, 1);
    if (!input.includes('\0')) assert.equal(new Scanner(encodeInline([bytesOf(input)]), 1).string(), input);
  },
};

const setOf = (text: string) => unless([GatewayError], () => UidSet.parse(text));

const sets: Target = {
  seeds: ['1:5,9:*', '7-3, 20 ,4294967295', '2,4,6:8,100'],
  tokens: [...'1:,*- ', '1,', '3:9,'],
  read: setOf,
  check(input, random) {
    const set = setOf(input);
    if (set === REFUSED) return;
    assert.deepEqual(UidSet.parse(`${set}`), set);
    assert.equal(set.split(25).join(), `${set}`);
    const other = UidSet.of(Array.from({ length: 8 }, () => 1 + random.below(30)));
    const rest = set.without(other);
    for (let uid = 1; uid < 32; uid++) assert.equal(rest.has(uid), set.has(uid) && !other.has(uid));
  },
};

const searchesFor = (input: string) =>
  FILTER_NAMES.map((name) =>
    unless([GatewayError], () => {
      const search = compileFilter({ [name]: name.endsWith('flag') ? [textOf(input)] : textOf(input) }, 200);
      return encodeCommand('a', search?.keys ?? []);
    }),
  );

const filters: Target = {
  seeds: [
    'CHARSET UTF-8 OR (FROM "a b" LARGER 5MiB) NOT SINCE 1-Feb-2026 HEADER a \xc3\xa9',
    '2026-02-01T10:00:00+02:00',
    '\\Seen,$Junk',
    '1.5 MiB',
  ],
  tokens: [...IMAP_TOKENS, 'OR ', 'TO a ', '.', '\xcc\x81\xcc\xa3'],
  read: searchesFor,
  check(input) {
    for (const segments of searchesFor(input)) {
      if (segments === REFUSED) continue;
      const lines = linesIn(segments.flatMap(({ line, literal }) => (literal ? [line, literal as Buffer] : [line])));
      assert.deepEqual([lines.filter(({ first }) => first).length, lines.at(-1)?.literal], [1, undefined]);
    }
  },
};

export const IMAP_TARGETS = { responses, commands, listArguments, searchArguments, strings, sets, filters };
