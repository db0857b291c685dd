import { UTF8_SEARCH } from './capabilities.js';
import { codeOf } from './classify.js';
import { type Argument, syntaxOf } from './wire/encoder.js';
import type { StatusResponse } from './wire/parser.js';

/** A form of a command that needs an extension, and for which the gateway has a fallback. */
export interface ExtensionUse {
  capability: string;
  /** Matches the command's syntax, without its strings. */
  command: RegExp;
  /** NO is taken to be about the mailbox or the message, or may follow a partial change. */
  needsBad?: true;
  /** The caller goes on without the command. No second run tests the refusal, so `command` must admit no user's input. */
  isOptional?: true;
}

// The first match counts, so an extension comes before those that it builds on.
const USES: ExtensionUse[] = [
  { capability: 'LIST-METADATA', command: /^LIST RETURN .*METADATA/ },
  { capability: 'LIST-STATUS', command: /^LIST RETURN .*STATUS/ },
  { capability: 'SPECIAL-USE', command: /^LIST RETURN .*SPECIAL-USE/ },
  { capability: 'LIST-EXTENDED', command: /^LIST RETURN / },
  { capability: 'SEARCHRES', command: /^UID SEARCH RETURN \(SAVE \w+\)(?: CHARSET UTF-8)? UID 1$/, isOptional: true },
  {
    capability: 'CONTEXT=SEARCH',
    command: /^UID SEARCH RETURN \(COUNT[^)]*\)(?: CHARSET UTF-8)? UID 1$/,
    isOptional: true,
  },
  { capability: 'ESEARCH', command: /^UID SEARCH RETURN \(ALL/ },
  { capability: 'ESORT', command: /^UID SORT RETURN \([^)]*\) \(\w+\) \S+ UID 1$/, isOptional: true },
  { capability: 'SORT', command: /^UID SORT \(/ },
  { capability: 'THREAD=REFS', command: /^UID THREAD / },
  { capability: 'QRESYNC', command: /^(?:SELECT|EXAMINE) \(QRESYNC/, needsBad: true },
  {
    capability: 'CONDSTORE',
    command: /^(?:SELECT|EXAMINE|STATUS|(?:UID )?FETCH) .*(?:CONDSTORE|MODSEQ|CHANGEDSINCE)/,
    needsBad: true,
  },
  { capability: 'BINARY', command: /^UID FETCH .*BINARY\.(?:SIZE|PEEK\S+\.2>)/, needsBad: true, isOptional: true },
  { capability: 'BINARY', command: /^UID FETCH .*BINARY\.PEEK/, needsBad: true },
  { capability: 'MOVE', command: /^UID MOVE /, needsBad: true },
  { capability: 'UNSELECT', command: /^UNSELECT$/ },
  { capability: 'NAMESPACE', command: /^NAMESPACE$/, isOptional: true },
];

const UTF8_USE: ExtensionUse = { capability: UTF8_SEARCH, command: /^UID (?:SEARCH|SORT|THREAD) / };

// Any other response code names another cause.
const VAGUE_CODES = new Set(['', 'CANNOT', 'CLIENTBUG', 'PARSE']);

/** Whether a tagged response is a refusal that gives no cause. A throttle never comes here: `attempt` throws it. */
export const isUnexplained = (response: StatusResponse): boolean =>
  response.status !== 'OK' && VAGUE_CODES.has(codeOf(response));

/** The extension that may be why the server refused this command. */
export function suspectedUse(command: readonly Argument[], response: StatusResponse): ExtensionUse | undefined {
  const text = syntaxOf(command);
  if (response.code?.name === 'BADCHARSET') return UTF8_USE.command.test(text) ? UTF8_USE : undefined;
  const use = isUnexplained(response) ? USES.find((each) => each.command.test(text)) : undefined;
  return use?.needsBad && response.status !== 'BAD' ? undefined : use;
}
