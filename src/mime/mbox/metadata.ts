import { invalidRequest } from '../../common/errors.js';
import { parseDate } from '../dates.js';
import { decodeHeaderText } from '../header-text.js';
import { splitHeaders } from '../headers.js';
import { dateOfFromLine } from './from-line.js';

// The header fields in which mbox files keep flags. docs/formats.md describes the gateway's own.

/** What it takes to restore a message's exact bytes. */
export interface Shape {
  size: number;
  /** It has line ends that LF could not stand for, so the file has them unchanged. */
  isVerbatim: boolean;
  /** Its last line has no line end, so the file adds one. */
  isOpen: boolean;
}

export interface Metadata {
  flags: string[];
  date: Date | undefined;
  /** It is no mail: Thunderbird has expunged it, or it holds a mail server's data about the folder. */
  isHidden: boolean;
  /** Only in the gateway's own export. */
  shape?: Shape;
  /** The text without the fields that the file's writer added. */
  rest: string;
}

type Marks<Mark> = [mark: Mark, flag: string][];

const STATUS: Marks<string> = [['R', '\\Seen']];
const X_STATUS: Marks<string> = [
  ['A', '\\Answered'],
  ['F', '\\Flagged'],
  ['T', '\\Draft'],
  ['D', '\\Deleted'],
];
const MOZILLA: Marks<number> = [
  [0x1, '\\Seen'],
  [0x2, '\\Answered'],
  [0x4, '\\Flagged'],
  [0x1000, '$Forwarded'],
];
const MOZILLA_2: Marks<number> = [
  [0x20_0000, '\\Deleted'],
  [0x80_0000, '$MDNSent'],
];
const MOZILLA_EXPUNGED = 0x8;
const GMAIL: Marks<string> = [
  ['starred', '\\Flagged'],
  ['draft', '\\Draft'],
  ['drafts', '\\Draft'],
];

const MOZILLA_FIELDS = ['X-Mozilla-Status', 'X-Mozilla-Status2', 'X-Mozilla-Keys'];
const STATUS_FIELDS = ['Status', 'X-Status', 'X-Keywords'];
const OWN_FIELDS = ['X-Lemonade-Mbox', ...STATUS_FIELDS, ...MOZILLA_FIELDS];
const OWN_BLOCK = new RegExp(`^${OWN_FIELDS.map((name) => `${name}:([^\\n]*)\\n`).join('')}`);
const OWN_VERSION = '1';
// A sender can write these fields too, but not above those that the receiving servers add.
const MOZILLA_ON_TOP = /^(?:(?:X-Account-Key|X-UIDL|X-Mozilla-Keys):.*\r?\n){0,3}X-Mozilla-Status:/i;
const GMAIL_ON_TOP = /^(?:X-GM-THRID:.*\r?\n)?X-Gmail-Labels:/i;

const flagsWhere = <Mark>(marks: Marks<Mark>, isSet: (mark: Mark) => unknown): string[] =>
  marks.filter(([mark]) => isSet(mark)).map(([, flag]) => flag);
const ofLetters = (marks: Marks<string>, text = '') => flagsWhere(marks, (letter) => text.includes(letter));
const bitsOf = (hex = '') => Number.parseInt(hex, 16) || 0;
const ofBits = (marks: Marks<number>, hex?: string) => flagsWhere(marks, (bit) => bitsOf(hex) & bit);
const isExpunged = (hex?: string) => (bitsOf(hex) & MOZILLA_EXPUNGED) !== 0;
const isKeyword = (word: string) => word !== '' && !word.startsWith('\\');
const keywordsIn = (text = '', separator = /[\s,]+/) => text.split(separator).filter(isKeyword);

/** Every field is written even if it is empty: readers take the first, and the message may have its own. */
export function formatMetadata(flags: string[], { size, isVerbatim, isOpen }: Shape): string {
  const given = new Set(flags.map((flag) => flag.toLowerCase()));
  const marksOf = <Mark>(marks: Marks<Mark>) =>
    marks.flatMap(([mark, flag]) => (given.has(flag.toLowerCase()) ? [mark] : []));
  const hexOf = (marks: Marks<number>, digits: number) =>
    marksOf(marks)
      .reduce((sum, bit) => sum | bit, 0)
      .toString(16)
      .padStart(digits, '0');
  const keywords = flags.filter((flag) => isKeyword(flag) && /^[!-~]+$/.test(flag)).join(' ');
  const values = [
    `${OWN_VERSION} size=${size}${isVerbatim ? ' verbatim' : ''}${isOpen ? ' open' : ''}`,
    `${marksOf(STATUS).join('')}O`,
    marksOf(X_STATUS).join(''),
    keywords,
    hexOf(MOZILLA, 4),
    hexOf(MOZILLA_2, 8),
    keywords,
  ];
  return OWN_FIELDS.map((name, index) => `${name}: ${values[index]}\n`).join('');
}

function readOwn(text: string): Omit<Metadata, 'date'> | undefined {
  const [block, marker = '', status, xStatus, keywords, mozilla] = OWN_BLOCK.exec(text) ?? [];
  if (!block) return undefined;
  const [version, size = '', ...words] = marker.trim().split(' ');
  if (version !== OWN_VERSION) throw invalidRequest('The mbox was written by a newer release of the gateway.');
  // A CR here shows that the whole file's line ends were converted since.
  const isVerbatim = words.includes('verbatim') && !marker.endsWith('\r');
  return {
    flags: [...ofLetters(STATUS, status), ...ofLetters(X_STATUS, xStatus), ...keywordsIn(keywords, /\s+/)],
    isHidden: isExpunged(mozilla),
    shape: { size: Number(size.slice('size='.length)), isVerbatim, isOpen: words.includes('open') },
    rest: text.slice(block.length),
  };
}

function headerOf(text: string): string {
  const end = text.search(/\n\r?\n/);
  return end < 0 ? text : text.slice(0, end + 1);
}

/** The first value of each field in a message's header, by its name in lower case. */
export const firstFieldsOf = (text: string): Map<string, string> => new Map(splitHeaders(headerOf(text)).reverse());

/** Removes the first field of each name. */
function without(text: string, names: string[]): string {
  const header = headerOf(text);
  const left = new Set(names.map((name) => name.toLowerCase()));
  const kept = header
    .split(/(?<=\n)(?![ \t])/)
    .filter((field) => !left.delete(field.slice(0, field.indexOf(':')).toLowerCase()));
  return kept.join('') + text.slice(header.length);
}

function readForeign(fromLine: string, text: string, fields: Map<string, string>): Omit<Metadata, 'date'> {
  if (/^From \d+@xxx /.test(fromLine) || GMAIL_ON_TOP.test(text)) {
    const list = decodeHeaderText(fields.get('x-gmail-labels') ?? '').replace(/"[^"]*"/g, '');
    const labels = list.split(',').map((label) => label.trim().toLowerCase());
    const flags = flagsWhere(GMAIL, (label) => labels.includes(label));
    // The field stays, since nothing else keeps the other labels.
    return { flags: labels.includes('unread') ? flags : ['\\Seen', ...flags], isHidden: false, rest: text };
  }
  const status = fields.get('x-mozilla-status');
  if (status !== undefined && (/^From (?:- |$)/.test(fromLine) || MOZILLA_ON_TOP.test(text))) {
    const flags = [...ofBits(MOZILLA, status), ...ofBits(MOZILLA_2, fields.get('x-mozilla-status2'))];
    const keywords = keywordsIn(fields.get('x-mozilla-keys'), /\s+/);
    return { flags: [...flags, ...keywords], isHidden: isExpunged(status), rest: without(text, MOZILLA_FIELDS) };
  }
  const letters = (name: string) => /^\s*([A-Z]*)\s*$/.exec(fields.get(name)?.trim() ?? '-')?.[1];
  const [seen, others] = [letters('status'), letters('x-status')];
  // A value such as `Status: Resolved` is the sender's.
  const added = [...(seen === undefined ? [] : ['Status']), ...(others === undefined ? [] : ['X-Status'])];
  return {
    flags: [...ofLetters(STATUS, seen), ...ofLetters(X_STATUS, others), ...keywordsIn(fields.get('x-keywords'))],
    isHidden: fields.has('x-imap') && /FOLDER INTERNAL DATA/.test(fields.get('subject') ?? ''),
    rest: without(text, [...added, 'X-Keywords', 'X-UID', 'X-IMAPbase', 'X-Lemonade-Mbox']),
  };
}

// Dovecot would silently store another date for one before 1970.
const storable = (date: Date | null) =>
  date && date.getTime() >= 0 && date.getUTCFullYear() <= 9999 ? date : undefined;

/** `start` is what follows the From line, with all of the header unless that is huge. */
export function readMetadata(fromLine: string, start: string): Metadata {
  const date = storable(dateOfFromLine(fromLine));
  const own = readOwn(start);
  if (own) return { ...own, date };
  const text = start.replace(/^>From [^\n]*\n/, '');
  const fields = firstFieldsOf(text);
  return { ...readForeign(fromLine, text, fields), date: date ?? storable(parseDate(fields.get('date') ?? '')) };
}
