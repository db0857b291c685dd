import { flatten } from '../../common/flatten.js';
import type { Summary } from '../../mail/listing/summaries.js';
import type { Address } from '../../mime/addresses.js';

// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON escapes control characters.
const MAY_NEED_ESCAPES = /["\\\x00-\x1f\ud800-\udfff]/;

/** For what the gateway has itself checked or formatted: digits and times. */
const plain = (value: string | null): string => (value === null ? 'null' : `"${value}"`);

const text = (value: string | null): string =>
  value !== null && MAY_NEED_ESCAPES.test(value) ? JSON.stringify(value) : plain(value);

function addresses(list: Address[]): string {
  let json = '';
  for (const { name, address } of list)
    json += `${json ? ',{"name":' : '[{"name":'}${text(name)},"address":${text(address)}}`;
  return json ? `${json}]` : '[]';
}

/** The same text as `toJson(summary)`, in less time. Making JSON is the largest part of a listing's work. */
export function summaryJson(summary: Summary): string {
  const { uid, flags, size, modseq, receivedAt, date, subject, from, to, cc, bcc, replyTo } = summary;
  const authors = addresses(from);
  const json =
    `{"uid":${uid},"flags":[${flags.map(text).join()}],"size":${size},"modseq":${plain(modseq)}` +
    `,"receivedAt":${plain(receivedAt)},"date":${plain(date)},"subject":${text(subject)}` +
    `,"from":${authors},"to":${addresses(to)},"cc":${addresses(cc)},"bcc":${addresses(bcc)}` +
    `,"replyTo":${replyTo === from ? authors : addresses(replyTo)}` +
    `,"messageId":${text(summary.messageId)},"inReplyTo":${text(summary.inReplyTo)}` +
    (summary.unreadable ? ',"unreadable":true}' : '}');
  // A batch of ropes would slow down garbage collection.
  return flatten(json);
}
