import { GatewayError } from '../../common/errors.js';
import { readWhole } from '../../common/streams.js';
import { limitError } from '../../config/limit-error.js';
import { type BodyPart, readBodyStructure } from '../../imap/responses/body-structure.js';
import { asSize } from '../../imap/responses/values.js';
import { fetchOne, type MailboxRef, type PinnedRef } from '../open-mailbox.js';
import { readWhileOpening } from '../reopen-mailbox.js';
import { fitsBinary } from './attachments.js';
import { CONTAINER_COPIES, findHeldPart, findPartOrContainer } from './containers/open.js';
import { type Content, contentInMemory, contentOf } from './content.js';
import { rereadHeaders } from './part-headers.js';
import { SectionReader } from './section-reader.js';
import { itemFor } from './text.js';

export const noStructure = () =>
  new GatewayError('upstream_refused', 'The mail server returned no structure for this message.');

export const partNotFound = (number: string) =>
  new GatewayError('part_not_found', `The message has no part ${number}.`);

/** Checks that the message exists, and fetches none of its content yet. */
export function findMessage(given: MailboxRef, uid: number): Promise<{ ref: PinnedRef; content: Content }> {
  return readWhileOpening(given, async (mailbox) => {
    const [{ ref }, items] = [mailbox, await fetchOne(mailbox, uid, 'RFC822.SIZE')];
    const size = asSize(items.get('RFC822.SIZE'));
    return { ref, content: contentOf({ ref, uid, item: 'BODY.PEEK[]', part: '', encoding: 'binary', size }) };
  });
}

/** `number` is a part number, such as `2.1`. */
export async function findContent(
  wanted: MailboxRef,
  uid: number,
  number: string,
): Promise<{ ref: PinnedRef; part: BodyPart; content: Content }> {
  const { ref, part, item } = await readWhileOpening(wanted, async (mailbox) => {
    const given = (await fetchOne(mailbox, uid, 'BODYSTRUCTURE')).get('BODYSTRUCTURE');
    if (!given) throw noStructure();
    const structure = readBodyStructure(given);
    const found = findPartOrContainer(structure, number);
    if (!found) throw partNotFound(number);
    await rereadHeaders(new SectionReader(mailbox.connection, uid), structure, [found]);
    return { ref: mailbox.ref, part: found, item: itemFor(found, mailbox.connection) };
  });
  if (part.part !== number) return { ref, ...(await findInContainer(ref, uid, part, item, number)) };
  return { ref, part, content: contentOfPart(ref, uid, part, item) };
}

function contentOfPart(ref: PinnedRef, uid: number, part: BodyPart, item: string): Content {
  return contentOf({
    ref,
    uid,
    item,
    part: part.part ?? '',
    encoding: part.encoding,
    size: part.size,
    // BINARY may change the line ends of text.
    fitsBinary: fitsBinary(part) && !part.type.startsWith('text/'),
  });
}

async function findInContainer(ref: PinnedRef, uid: number, container: BodyPart, item: string, number: string) {
  const { limits, memory } = ref.context;
  if (container.size === null || container.size > limits.maxContainerSize)
    throw limitError('too_big', `Part ${container.part} is too big to open`, limits, 'maxContainerSize');
  const reservation = await memory.reserve(CONTAINER_COPIES * Number(container.size));
  const whole = await readWhole((await contentOfPart(ref, uid, container, item).whole()).content);
  const found = findHeldPart(container, whole, number);
  if (!found) throw partNotFound(number);
  // A copy, so that a slow download does not hold the rest of the container.
  const part = { ...found, children: [], bytes: Buffer.from(found.bytes) };
  reservation.tryResize(part.bytes.length);
  return { part, content: contentInMemory(async () => ({ bytes: part.bytes, reservation })) };
}
