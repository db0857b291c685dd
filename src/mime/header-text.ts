import { decodeCharset, decodeUnlabelled } from './charset.js';

// RFC 2047 section 2, with RFC 2231's language: "=?" charset ["*" language] "?" ("B" / "Q") "?" text "?="
const ENCODED_WORD = /=\?([^?*\s]+)(?:\*[^?\s]*)?\?([BQ])\?([^?]*)\?=/gi;
// Fast paths: most header text needs no decoding, or is a single UTF-8 encoded word.
// biome-ignore lint/suspicious/noControlCharactersInRegex: ISO-2022-JP begins with ESC.
const NEEDS_DECODING = /[\n\x1b\x80-\xff]|=\?/;
const LONE_WORD = /^=\?utf-8\?B\?[A-Za-z\d+/=]*\?=$/i;
const FOLD = /\r?\n(?=[ \t])/g;

function bytesOfWord(encoding: string, text: string): Buffer {
  if (encoding.toUpperCase() === 'B') return Buffer.from(text, 'base64');
  // If `_` encodes the spaces, literal whitespace comes from a sender that folded the line inside the word.
  const unescaped = (text.includes('_') ? text.replace(/[ \t]/g, '') : text)
    .replaceAll('_', ' ')
    .replace(/=([0-9A-F]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(unescaped, 'latin1');
}

/** Japanese mailers have put ISO-2022-JP into headers without an encoded word. */
const decodeRaw = (bytes: string): string =>
  bytes.includes('\x1b$') ? decodeCharset(Buffer.from(bytes, 'latin1'), 'us-ascii') : decodeUnlabelled(bytes);

/** Decodes a header's bytes (one to a character): folding, raw 8-bit text and RFC 2047 words. */
export function decodeHeaderText(raw: string): string {
  if (!NEEDS_DECODING.test(raw)) return raw;
  if (LONE_WORD.test(raw)) return decodeCharset(Buffer.from(raw.slice('=?utf-8?B?'.length, -2), 'base64'), 'utf-8');
  const header = raw.includes('\n') ? raw.replace(FOLD, '') : raw;
  if (!header.includes('=?')) return decodeRaw(header);

  let text = '';
  let position = 0;
  let run: { charset: string; pieces: Buffer[] } | undefined;
  const endRun = () => {
    if (run) text += decodeCharset(Buffer.concat(run.pieces), run.charset);
    run = undefined;
  };

  for (const match of header.matchAll(ENCODED_WORD)) {
    const [word, label = '', encoding = '', encoded = ''] = match;
    const charset = label.toLowerCase();
    const between = header.slice(position, match.index);
    if (!run || /[^ \t]/.test(between)) {
      endRun();
      text += decodeRaw(between);
    }
    // Senders split encoded words mid-character, so adjacent words are decoded together.
    if (run?.charset !== charset) endRun();
    run ??= { charset, pieces: [] };
    run.pieces.push(bytesOfWord(encoding, encoded));
    position = match.index + word.length;
  }
  endRun();
  return text + decodeRaw(header.slice(position));
}
