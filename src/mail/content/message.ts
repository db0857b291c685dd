import { queueLimitsOf } from '../../config/queue-limits.js';
import { parseAddresses } from '../../mime/addresses.js';
import type { Calendar } from '../../mime/calendar/calendar.js';
import { decodeHeaders, splitHeaders } from '../../mime/headers.js';
import { type Unsubscribe, unsubscribeOf } from '../../mime/unsubscribe.js';
import type { Detail, ListedMessage, Summary } from '../listing/summaries.js';
import type { MailboxRef } from '../open-mailbox.js';
import { readWhileOpening } from '../reopen-mailbox.js';
import { loadAttached } from './attached-message.js';
import type { PartFacts } from './attachments.js';
import { type Body, type BodyOptions, renderBody } from './body.js';
import { unpack } from './containers/unpack.js';
import { fetchMessage } from './fetch-message.js';
import { layoutOf } from './layout.js';
import type { Report } from './report.js';
import type { Security } from './security.js';

export interface Message extends Body {
  listed: ListedMessage;
  headers: Record<string, string[]>;
  unsubscribe: Unsubscribe | null;
  report: Report | null;
  attachments: PartFacts[];
  calendar: Calendar | null;
  security: Security | null;
}

export interface DisplayOptions extends BodyOptions {
  /** What is wanted besides the structure, which is always fetched. */
  detail: Detail;
  /** The number of an attached message, to read that one. */
  part?: string;
}

/**
 * Parses addresses from the header, since ENVELOPE stops at the first malformed one and reply-all would miss the rest.
 */
function withAddressesIn(header: string, summary: Summary): Summary {
  const fields = splitHeaders(header);
  function addressesIn(wanted: string, otherwise: Summary['to']): Summary['to'] {
    const found = fields.flatMap(([name, bytes]) => (name === wanted ? parseAddresses(bytes) : []));
    return found.length > 0 ? found : otherwise;
  }
  const from = addressesIn('from', summary.from);
  const [to, cc, bcc] = [addressesIn('to', summary.to), addressesIn('cc', summary.cc), addressesIn('bcc', summary.bcc)];
  return {
    ...summary,
    from,
    to,
    cc,
    bcc,
    replyTo: addressesIn('reply-to', fields.length > 0 ? from : summary.replyTo),
  };
}

async function assemble(ref: MailboxRef, uid: number, options: DisplayOptions): Promise<Message> {
  const limit = ref.context.limits.maxMessageText;
  const stored = await readWhileOpening(ref, (mailbox) => fetchMessage(mailbox, uid, options));
  if (options.part && !stored.listed.structure) {
    const [header, structure] = await loadAttached(stored.listed, options.part);
    [stored.header, stored.layout] = [header, layoutOf(structure)];
  }
  const { listed, header, delivery } = stored;
  const { layout, body, attachments, calendar, security } = await unpack(listed.ref, uid, listed.structure, stored);

  const shown = await renderBody(listed.ref, layout, body, options);
  const headers = decodeHeaders(header);
  return {
    ...shown,
    listed: { ...listed, body: shown, summary: withAddressesIn(header, listed.summary) },
    headers,
    unsubscribe: unsubscribeOf(headers),
    report: delivery.report,
    truncated: body.isCut || delivery.isCut || header.length >= limit,
    attachments,
    calendar,
    security,
  };
}

/** Reads a message for display. Only its text parts are fetched. */
export function readMessage(ref: MailboxRef, uid: number, options: DisplayOptions): Promise<Message> {
  const { account, limits, services } = ref.context;
  const queue = queueLimitsOf('Too many messages are waiting', limits);
  return services.semaphores.messageTexts.run(account.foldedId, () => assemble(ref, uid, options), queue);
}
