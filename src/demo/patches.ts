import type { Attribute, ImapServer, MimeNode, StoredMessage } from 'hoodiecrow-imap';
import { SECOND } from '../common/units.js';
import { decodeCharset, decodeUnlabelled } from '../mime/charset.js';
import { decodeHeaders } from '../mime/headers.js';
import { decodeTransfer } from '../mime/transfer-encoding.js';
import { builtInFetch, parseMime } from './packages.js';

function treeOf(message: StoredMessage): MimeNode {
  message.parsed ??= parseMime(message.raw);
  return message.parsed;
}

const headersOf = (message: StoredMessage) => decodeHeaders(treeOf(message).header.join('\r\n'));

function textsIn({ parsedHeader, body, childNodes }: MimeNode): string[] {
  if (childNodes) return childNodes.flatMap(textsIn);
  const { type = 'text', params = {} } = parsedHeader['content-type'] ?? {};
  if (type !== 'text') return [];
  const encoding = String(parsedHeader['content-transfer-encoding']).toLowerCase();
  return [decodeCharset(decodeTransfer(Buffer.from(body, 'latin1'), encoding), params.charset ?? '')];
}

/** hoodiecrow searches the raw bytes, and so finds nothing in encoded mail. */
function searchDecodedText({ searchHandlers }: ImapServer): void {
  const add = (key: string, textsOf: (message: StoredMessage) => string[]) => {
    searchHandlers[key] = (_connection, message, _number, wanted) =>
      textsOf(message).some((text) => text.normalize().toLowerCase().includes(decodeUnlabelled(wanted).toLowerCase()));
  };
  for (const name of ['from', 'to', 'cc', 'bcc', 'subject']) {
    add(name.toUpperCase(), (message) => headersOf(message)[name] ?? []);
  }
  add('BODY', (message) => textsIn(treeOf(message)));
  add('TEXT', (message) => [...Object.values(headersOf(message)).flat(), ...textsIn(treeOf(message))]);
  // hoodiecrow's LARGER also matches a message of exactly that size.
  searchHandlers.LARGER = (_connection, { raw }, _number, size) => raw.length > Number(size);
}

const OPERANDS = new Map([
  ...'BCC BEFORE BODY CC FROM KEYWORD LARGER ON SENTBEFORE SENTON SENTSINCE SINCE SMALLER SUBJECT TEXT TO UID UNKEYWORD'
    .split(' ')
    .map((key) => [key, 1] as const),
  ...Object.entries({ NOT: 1, OR: 2, HEADER: 2, CHARSET: 1 }),
]);

const word = (value: string): Attribute => ({ type: 'ATOM', value });

/** Takes one search key off the front. A list `(a b)` becomes `NOT OR NOT a NOT b`. */
function takeKey(attributes: Attribute[]): Attribute[] {
  const first = attributes.shift();
  if (Array.isArray(first)) {
    const key = takeKey(first);
    return first.length === 0 ? key : [...['NOT', 'OR', 'NOT'].map(word), ...key, word('NOT'), ...takeKey([first])];
  }
  if (!first) return [];
  const name = first.value.toUpperCase();
  const operand = () => (name === 'NOT' || name === 'OR' ? takeKey(attributes) : attributes.splice(0, 1));
  return [first, ...Array.from({ length: OPERANDS.get(name) ?? 0 }, operand).flat()];
}

function searchWithParentheses(server: ImapServer): void {
  for (const name of ['SEARCH', 'UID SEARCH']) {
    const search = server.getCommandHandler(name);
    server.setCommandHandler(name, (connection, { attributes = [], ...command }, ...rest) => {
      const keys: Attribute[] = [];
      while (attributes.length > 0) keys.push(...takeKey(attributes));
      search(connection, { ...command, attributes: keys }, ...rest);
    });
  }
}

/** hoodiecrow reads `\"` in a quoted string as a backslash, so a placeholder replaces it during parsing. */
function readEscapedQuotes({ connectionHandlers }: ImapServer): void {
  const PLACEHOLDER = '\x01';
  const hide = (line: string) => line.replace(/\\./g, (escaped) => (escaped === '\\"' ? PLACEHOLDER : escaped));
  function restore(attribute: Attribute): void {
    if (Array.isArray(attribute)) attribute.forEach(restore);
    else if (attribute?.type === 'STRING') attribute.value = attribute.value.replaceAll(PLACEHOLDER, '"');
  }
  connectionHandlers.push((connection) => {
    const [schedule, process] = [connection.scheduleCommand.bind(connection), connection.processQueue.bind(connection)];
    connection.scheduleCommand = (text) => schedule(text.replace(/^.*/, hide));
    connection.processQueue = (force) => {
      for (const { parsed } of connection._commandQueue) restore(parsed.attributes ?? []);
      process(force);
    };
  });
}

function partAt(node: MimeNode | undefined, [number, ...deeper]: number[]): MimeNode | undefined {
  const part = node?.childNodes ? node.childNodes[(number ?? 0) - 1] : node;
  if (deeper.length === 0) return part;
  return partAt(part?.parsedHeader['content-type']?.type === 'message' ? parseMime(part.body) : part, deeper);
}

/** hoodiecrow loses the header of an attached message, and forgets a partial fetch's length after a short message. */
function fetchWholeParts({ fetchHandlers }: ImapServer): void {
  fetchHandlers['BODY.PEEK'] = fetchHandlers.BODY = (connection, message, item) => {
    const [first, ...fields] = item.section ?? [];
    const [, outer, inner] = /^(\d[\d.]*)\.((?:HEADER|TEXT).*)$/i.exec(first?.value ?? '') ?? [];
    if (outer && inner) {
      const raw = partAt(treeOf(message), outer.split('.').map(Number))?.body ?? '';
      const section = [{ ...first, value: inner }, ...fields];
      return builtInFetch.BODY(
        connection,
        { ...message, raw, parsed: undefined },
        { section, partial: item.partial?.slice() },
      );
    }
    const [, path, isMime] = /^(\d[\d.]*?)(\.MIME)?$/i.exec(first?.value ?? '') ?? [];
    if (!path) return builtInFetch.BODY(connection, message, { ...item, partial: item.partial?.slice() });
    const [start = 0, length = Number.POSITIVE_INFINITY] = item.partial ?? [];
    const { header = [], body = '' } = partAt(treeOf(message), path.split('.').map(Number)) ?? {};
    return { type: 'LITERAL', value: (isMime ? `${header.join('\r\n')}\r\n\r\n` : body).slice(start, start + length) };
  };
}

/** hoodiecrow gives every mailbox UIDVALIDITY 1, even one that reuses another's name. */
function numberMailboxes(server: ImapServer): void {
  const processMailbox = server.processMailbox.bind(server);
  let next = Math.floor(Date.now() / SECOND);
  server.processMailbox = (path, mailbox, namespace) => {
    mailbox.uidvalidity ??= next++;
    processMailbox(path, mailbox, namespace);
  };
}

/** Plugins that fix the hoodiecrow bugs that a user of the demo would hit. */
export const PATCHES = [searchDecodedText, searchWithParentheses, readEscapedQuotes, fetchWholeParts, numberMailboxes];
