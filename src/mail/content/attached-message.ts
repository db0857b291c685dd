import { GatewayError, invalidRequest } from '../../common/errors.js';
import { readWhole } from '../../common/streams.js';
import { limitError } from '../../config/limit-error.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { envelopeOfHeader } from '../../imap/responses/envelope.js';
import { sectionOf } from '../../imap/responses/fetch.js';
import type { Size } from '../../imap/responses/values.js';
import { decodeHeaders, messageIdsIn } from '../../mime/headers.js';
import { isEncoded } from '../../mime/transfer-encoding.js';
import type { ListedMessage } from '../listing/summaries.js';
import { fetchOne, type OpenMailbox } from '../open-mailbox.js';
import { CONTAINER_COPIES, containerKindOf, findPartOrContainer } from './containers/open.js';
import { headerOf, parseMime } from './containers/parse-mime.js';
import { findContent, noStructure, partNotFound } from './find-content.js';
import { leavesOf } from './layout.js';
import { rereadHeaders } from './part-headers.js';
import { SectionReader } from './section-reader.js';

const notAMessage = ({ part, type }: BodyPart) => invalidRequest(`Part ${part} is ${type}, not an attached message.`);

/** Makes `listed` describe an attached message. The UID, flags and time of arrival stay those of the outer one. */
function describe(listed: ListedMessage, structure: BodyPart, header: string, size: Size | null): void {
  const references = messageIdsIn(decodeHeaders(header).references?.join(' ') ?? '').map((id) => `<${id}>`);
  listed.structure = structure;
  listed.summary = { ...listed.summary, ...envelopeOfHeader(header), size };
  listed.identifiers = { id: null, threadId: null, labels: null, references };
}

/**
 * Turns `listed` into the message in its part `number`, and returns that one's header. If the server has not parsed
 * that message, `listed` is left without a structure, for `loadAttached`.
 */
export async function selectAttached(mailbox: OpenMailbox, listed: ListedMessage, number: string): Promise<string> {
  const [{ structure, summary }, { limits, memory }] = [listed, mailbox.ref.context];
  if (!structure) throw noStructure();
  await rereadHeaders(new SectionReader(mailbox.connection, summary.uid), structure, leavesOf(structure));
  const part = findPartOrContainer(structure, number);
  if (!part) throw partNotFound(number);
  if (part.part === number && containerKindOf(part) !== 'message') throw notAMessage(part);
  const [inner] = part.children;
  if (!inner || isEncoded(part.encoding)) {
    if (part.size === null || part.size > limits.maxContainerSize)
      throw limitError('too_big', 'The attached message is too big to open', limits, 'maxContainerSize');
    memory.require(CONTAINER_COPIES * Number(part.size));
    listed.structure = undefined;
    return '';
  }
  const items = await fetchOne(mailbox, summary.uid, `BODY.PEEK[${number}.HEADER]<0.${limits.maxMessageText}>`);
  const header = sectionOf(items, `${number}.HEADER`) ?? '';
  describe(listed, inner, header, part.size);
  return header;
}

/** Like `selectAttached`, for a message that is encoded, attached as a plain file, or inside a container. */
export async function loadAttached(listed: ListedMessage, number: string): Promise<[header: string, BodyPart]> {
  const { part, content } = await findContent(listed.ref, listed.summary.uid, number);
  if (containerKindOf(part) !== 'message') throw notAMessage(part);
  const bytes = await readWhole((await content.whole()).content);
  const [header, structure] = [headerOf(bytes), parseMime(bytes, number)];
  if (header === undefined || !structure)
    throw new GatewayError('too_big', 'The attached message has too many parts or headers to open.');
  describe(listed, structure, header, bytes.length);
  return [header, structure];
}
