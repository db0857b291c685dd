import { KiB } from '../../common/units.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { parseAddresses } from '../../mime/addresses.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { parseDeliveryStatus, type RecipientStatus } from '../../mime/delivery-status.js';
import { messageIdsIn, splitHeaders } from '../../mime/headers.js';
import { decodeTransfer } from '../../mime/transfer-encoding.js';
import type { SectionRange, SectionReader } from './section-reader.js';
import { rangeOf } from './text.js';

export interface Report {
  originalMessageId: string | null;
  recipients: RecipientStatus[];
}

const MAX_BYTES = 128 * KiB;
const COPIES = 8;
const STATUS_TYPE = /^message\/(?:global-)?delivery-status$/;
const RETURNED_TYPE = /^(?:message\/(?:rfc822|global)|text\/rfc822)(?:-headers)?$/;

const fieldOf = (header: string, wanted: string): string =>
  splitHeaders(header).find(([name]) => name === wanted)?.[1] ?? '';

function idIn(header: string, name: string): string | undefined {
  const field = fieldOf(header, name);
  const id = messageIdsIn(field)[0] ?? field.trim();
  return id ? `<${decodeUnlabelled(id)}>` : undefined;
}

/** The parts that a report is read from. Exim, among others, may name the recipients in a header alone. */
function sourcesOf(header: string, attachments: BodyPart[]) {
  const status = attachments.find(({ type }) => STATUS_TYPE.test(type));
  const failed = /^x-failed-recipients/im.test(header) ? parseAddresses(fieldOf(header, 'x-failed-recipients')) : [];
  const returned = status || failed.length > 0 ? attachments.find(({ type }) => RETURNED_TYPE.test(type)) : undefined;
  return { status, returned, failed, parts: [status, returned].flatMap((part) => part ?? []) };
}

const startOf = (part: BodyPart): SectionRange => rangeOf(part, undefined, MAX_BYTES);

/** What `fetchReport` fetches. */
export const reportRanges = (header: string, attachments: BodyPart[]): SectionRange[] =>
  sourcesOf(header, attachments).parts.map(startOf);

export const memoryForReport = (header: string, attachments: BodyPart[]): number =>
  sourcesOf(header, attachments).parts.length > 0 ? COPIES * MAX_BYTES : 0;

/** Reads a bounce or another delivery status notification (RFC 3464). Any other message costs no command. */
export async function fetchReport(
  reader: SectionReader,
  header: string,
  attachments: BodyPart[],
): Promise<{ report: Report | null; isCut: boolean }> {
  const { status, returned, failed, parts } = sourcesOf(header, attachments);
  if (!status && failed.length === 0) return { report: null, isCut: false };
  await reader.fetch(parts.map(startOf));
  const [fields = '', original = ''] = [status, returned].map((part) => {
    const stored = Buffer.from((part && reader.bytesOf(startOf(part))) ?? '', 'latin1');
    return decodeTransfer(stored, part?.encoding ?? '').toString('latin1');
  });
  const isCut = (status?.size ?? 0) > MAX_BYTES;
  // The last recipient of a cut report may be incomplete.
  const reported = parseDeliveryStatus(fields).slice(0, isCut ? -1 : undefined);
  const named = failed.map(({ address }) => ({ address, action: 'failed', status: null, diagnostic: null }));
  const [originalHeader = ''] = original.trimStart().split(/\r?\n\r?\n/, 1);
  const originalMessageId =
    idIn(originalHeader, 'message-id') ?? idIn(fields, 'x-original-message-id') ?? idIn(header, 'in-reply-to') ?? null;
  return { report: { originalMessageId, recipients: reported.length > 0 ? reported : named }, isCut };
}
