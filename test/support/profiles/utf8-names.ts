import { decodeMailboxName, encodeMailboxName } from '../../../src/imap/wire/mailbox-name.js';
import type { Connection, Layer } from './proxy.js';

// Dovecot 2.3 lacks UTF8=ACCEPT (RFC 6855), so mailbox names are translated to and from its modified UTF-7.

const WITH_NAMES =
  /^(?:SELECT|EXAMINE|CREATE|DELETE|RENAME|(?:UN)?SUBSCRIBE|LIST|LSUB|STATUS|APPEND|GETQUOTAROOT|(?:UID )?(?:COPY|MOVE)) /i;
const WORD = /"((?:[^"\\]|\\.)*)"|\{(\d+)\+?\}\r\n|[^ ()]+/gs;

export const quoted = (text: string) => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** Rewrites the first `count` words or strings that `change` changes. */
function translate(text: string, change: (word: string) => string, count = Number.POSITIVE_INFINITY): string {
  const words = new RegExp(WORD);
  let [result, done] = ['', 0];
  for (let match = words.exec(text), left = count; match && left-- > 0; match = words.exec(text)) {
    const [atom, inQuotes, length] = match;
    const start = words.lastIndex;
    words.lastIndex += Number(length ?? 0);
    const word = length ? text.slice(start, words.lastIndex) : (inQuotes?.replace(/\\(.)/g, '$1') ?? atom);
    if (!/[&\x80-\xff]/.test(word)) continue;
    result += text.slice(done, match.index) + quoted(change(word));
    done = words.lastIndex;
  }
  return result + text.slice(done);
}

const toUtf7 = (name: string) => encodeMailboxName(Buffer.from(name, 'latin1').toString());
const toUtf8 = (name: string) => Buffer.from(decodeMailboxName(name)).toString('latin1');

export const acceptUtf8: Layer = async (command, next, { state }) => {
  if (/^ENABLE .*UTF8=ACCEPT/i.test(command)) {
    state.isUtf8 = true;
    const { untagged, status } = await next(command);
    const enabled = untagged.find((line) => line.startsWith('* ENABLED')) ?? '* ENABLED';
    return { untagged: [`${enabled} UTF8=ACCEPT`], status };
  }
  if (!state.isUtf8 || !WITH_NAMES.test(command)) return next(command);
  return next(translate(command, toUtf7, /^APPEND/i.test(command) ? 2 : undefined));
};

export const withUtf8Names = (response: string, { state }: Connection): string =>
  state.isUtf8 && /^\* (?:LIST|LSUB|STATUS|QUOTAROOT) /.test(response) ? translate(response, toUtf8) : response;
