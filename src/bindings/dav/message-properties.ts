import type { Summary } from '../../mail/listing/summaries.js';
import type { PinnedRef } from '../../mail/open-mailbox.js';
import type { Address } from '../../mime/addresses.js';
import { etagOf } from '../account/etag.js';
import { MESSAGE_TYPE } from '../http/media-types.js';
import type { Properties, PropertyValue } from './properties.js';

export interface DavMessage {
  ref: PinnedRef;
  summary: Summary;
}

/** Maps each boolean property to its IMAP flag. */
export const FLAG_PROPERTIES = new Map(
  ['Seen', 'Flagged', 'Answered', 'Draft', 'Deleted'].map((name) => [`L:${name.toLowerCase()}`, `\\${name}`]),
);

const timeOf = (isoTime: string | null): PropertyValue => (isoTime === null ? null : { isoTime });

function listOf(addresses: Address[]): string | null {
  const shown = (name: string) => (/[,;:<>"@()\\]/.test(name) ? `"${name.replace(/["\\]/g, '\\$&')}"` : name);
  return addresses.map(({ name, address }) => (name ? `${shown(name)} <${address}>` : address)).join(', ') || null;
}

const FROM_SUMMARY: Record<string, (summary: Summary) => PropertyValue> = {
  // Windows uses this as the file name.
  'D:displayname': ({ uid }) => `${uid}.eml`,
  'D:resourcetype': () => '',
  'D:getcontenttype': () => MESSAGE_TYPE,
  'D:getcontentlength': ({ size }) => size,
  'D:getlastmodified': ({ receivedAt }) => timeOf(receivedAt),
  'D:creationdate': ({ receivedAt }) => timeOf(receivedAt),
  'L:uid': ({ uid }) => uid,
  'L:modseq': ({ modseq }) => (modseq === null ? null : BigInt(modseq)),
  'L:flags': ({ flags }) => flags.join(' '),
  'L:date': ({ date }) => timeOf(date),
  'L:subject': ({ subject }) => subject,
  'L:from': ({ from }) => listOf(from),
  'L:to': ({ to }) => listOf(to),
  'L:cc': ({ cc }) => listOf(cc),
  'L:bcc': ({ bcc }) => listOf(bcc),
  'L:reply-to': ({ replyTo }) => listOf(replyTo),
  'L:message-id': ({ messageId }) => messageId,
  'L:in-reply-to': ({ inReplyTo }) => inReplyTo,
};

type Entry = [string, (message: DavMessage) => PropertyValue];

export const MESSAGE_PROPERTIES: Properties<DavMessage> = new Map<Entry[0], Entry[1]>([
  ['D:getetag', ({ ref, summary }) => etagOf(ref, summary.uid)],
  ...Object.entries(FROM_SUMMARY).map(([tag, read]): Entry => [tag, ({ summary }) => read(summary)]),
  ...[...FLAG_PROPERTIES].map(([tag, flag]): Entry => [tag, ({ summary }) => summary.flags.includes(flag)]),
]);
