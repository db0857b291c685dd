import { QUIRKS } from '../quirks.js';
import { type ByteString, countIn, ImapSyntaxError, type Scanner, scan, type Value } from './scanner.js';

export type Status = 'OK' | 'NO' | 'BAD' | 'BYE' | 'PREAUTH';

export interface ResponseCode {
  name: string;
  values: Value[];
}

export interface StatusResponse {
  kind: 'status';
  /** Null when untagged. */
  tag: string | null;
  status: Status;
  code: ResponseCode | undefined;
  text: ByteString;
}

export interface DataResponse {
  kind: 'data';
  /** In upper case: `FETCH`, `LIST`, `EXISTS`… */
  name: string;
  /** The message number, count or (for UIDFETCH) UID that comes before the name. */
  number: number | undefined;
  /** For FETCH, item names in upper case and their values, in turn. */
  values: Value[];
  /** Why the response could not be read to its end. `values` then holds what came before. */
  fault: string | undefined;
  /** As the server sent it, without the last line end. */
  source: ByteString;
}

export interface ContinuationResponse {
  kind: 'continuation';
  text: ByteString;
}

export type UntaggedResponse = StatusResponse | DataResponse;
export type Response = UntaggedResponse | ContinuationResponse;

// response = tag SP status … / "*" SP [number SP] name …
const RESPONSE_START = /(\S+) +(?:(\d+) +)?([A-Za-z][\w.-]*)/y;
// A name such as BODY[HEADER.FIELDS (To Cc)]<0> has spaces and parentheses inside its brackets.
export const FETCH_ITEM_NAME = /[^\s()["]+(?:\[[^\][]*\](?:<[\d.]+>)?)?/y;
// Some servers repeat the length of a partial fetch, where only its offset belongs.
const ECHOED_LENGTH = /\.\d+>$/;
const UP_TO_BRACKET = /[^\]]*/y;
// Nearly every response of a long answer begins so. Its name is then a constant, which is quicker to compare.
const FETCH_START = /^\* \d{1,10} FETCH /;
const STATUSES: ReadonlySet<string> = new Set<Status>(['OK', 'NO', 'BAD', 'BYE', 'PREAUTH']);

const isStatus = (name: string): name is Status => STATUSES.has(name);

/** Parses one whole response (RFC 9051 section 7). Throws only if the bytes are not an IMAP response at all. */
export function parseResponse(bytes: Buffer, maxDepth: number): Response {
  const scanner = scan(bytes, maxDepth);
  if (FETCH_START.test(scanner.source)) {
    const end = scanner.source.indexOf(' ', '* '.length);
    scanner.position = end + ' FETCH '.length;
    return readDataResponse(scanner, 'FETCH', countIn(scanner.source, '* '.length, end) ?? undefined);
  }
  if (scanner.accept('+')) return { kind: 'continuation', text: scanner.rest() };
  if (scanner.sees('[') && QUIRKS.bareResponseCode.line.test(scanner.source))
    return { kind: 'status', tag: null, status: 'OK', code: readCode(scanner), text: scanner.rest() };

  const [, tag, digits, word] = scanner.match(RESPONSE_START) ?? [];
  if (tag === undefined || word === undefined) throw new ImapSyntaxError('the line is not an IMAP response');
  const name = word.toUpperCase();
  if (digits === undefined && isStatus(name)) {
    const code = readCode(scanner);
    return { kind: 'status', tag: tag === '*' ? null : tag, status: name, code, text: scanner.rest() };
  }
  if (tag !== '*') throw new ImapSyntaxError('a tagged line has no OK, NO or BAD');
  return readDataResponse(scanner, name, digits === undefined ? undefined : Number(digits));
}

function readDataResponse(scanner: Scanner, name: string, number: number | undefined): DataResponse {
  const response: DataResponse = { kind: 'data', name, number, values: [], fault: undefined, source: scanner.source };
  try {
    readData(scanner, name, response.values);
  } catch (error) {
    if (!(error instanceof ImapSyntaxError)) throw error;
    response.fault = error.message;
  }
  return response;
}

// resp-text = ["[" atom [SP arguments] "]" SP] [text]
function readCode(scanner: Scanner): ResponseCode | undefined {
  const start = scanner.position;
  if (!scanner.accept('[')) return undefined;
  const inside = scanner.position;
  try {
    const name = scanner.atom(true).toUpperCase();
    const values: Value[] = [];
    while (!scanner.accept(']')) {
      values.push(scanner.sees('(') ? scanner.value() : (scanner.string() ?? scanner.atom(true)));
    }
    return { name, values };
  } catch (error) {
    if (!(error instanceof ImapSyntaxError)) throw error;
  }
  // An unknown code may hold any text, such as a URL with a lone parenthesis.
  scanner.position = inside;
  const [name, ...words] = scanner.match(UP_TO_BRACKET)?.[0].split(' ') ?? [];
  if (name && scanner.accept(']')) return { name: name.toUpperCase(), values: words };
  scanner.position = start;
  return undefined;
}

function readData(scanner: Scanner, name: string, values: Value[]): void {
  switch (name) {
    case 'FETCH':
    case 'UIDFETCH':
      readFetchItems(scanner, values);
      return;
    // mailbox-list = "(" attributes ")" SP delimiter SP mailbox [SP extensions]
    case 'LIST':
    case 'LSUB':
    case 'XLIST':
      values.push(scanner.value(), scanner.value(), readMailbox(scanner));
      break;
    // IMAP2bis: "MAILBOX" SP text
    case 'MAILBOX':
      values.push(scanner.string() ?? scanner.rest());
      return;
    // A mailbox or a quota root may be named NIL.
    case 'METADATA':
    case 'QUOTA':
    case 'QUOTAROOT':
      values.push(scanner.astring());
      break;
    // "STATUS" SP mailbox SP "(" items ")"
    case 'STATUS':
      values.push(readMailbox(scanner));
      break;
  }
  while (scanner.hasMore()) values.push(scanner.value());
}

// Some servers leave a name with spaces or tabs unquoted. It then runs to the list that may follow.
const UNQUOTED_MAILBOX = /.*?[^ ](?= +\([^()]*(?:\([^()]*\)[^()]*)*\) *$| *$)/y;

export function readMailbox(scanner: Scanner): ByteString {
  return scanner.string() ?? scanner.match(UNQUOTED_MAILBOX)?.[0] ?? scanner.atom();
}

// A fast path: these names need no regular expression, and as constant strings are not hashed again for each message.
const USUAL_ITEMS = ['UID', 'FLAGS', 'MODSEQ', 'RFC822.SIZE', 'INTERNALDATE', 'ENVELOPE'];
const USUAL_BY_INITIAL = Array.from({ length: 0x100 }, (_, code) =>
  USUAL_ITEMS.find((name) => name.charCodeAt(0) === code),
);

function readItemName(scanner: Scanner): string {
  const { source, position } = scanner;
  const usual = USUAL_BY_INITIAL[source.charCodeAt(position)];
  if (usual && source[position + usual.length] === ' ' && source.startsWith(usual, position)) {
    scanner.position += usual.length;
    return usual;
  }
  const name = scanner.match(FETCH_ITEM_NAME)?.[0];
  if (name === undefined) throw new ImapSyntaxError(`expected a FETCH item at byte ${position}`);
  return (name.endsWith('>') ? name.replace(ECHOED_LENGTH, '>') : name).toUpperCase();
}

// msg-att = "(" name SP value *(SP name SP value) ")"
function readFetchItems(scanner: Scanner, values: Value[]): void {
  if (!scanner.accept('(')) throw new ImapSyntaxError('FETCH has no list of items');
  // Domino wraps runs of items in further parentheses.
  for (let open = 1; open > 0; ) {
    if (scanner.accept(')')) open--;
    else if (scanner.accept('(')) open++;
    else {
      // Yandex names an empty section but gives it no value.
      values.push(readItemName(scanner), scanner.sees(')') ? null : scanner.value(1));
    }
  }
  if (scanner.hasMore()) throw new ImapSyntaxError(`FETCH goes on after its items, at byte ${scanner.position}`);
}
