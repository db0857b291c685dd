import { GatewayError, invalidRequest } from '../../common/errors.js';
import { limitError } from '../../config/limit-error.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import type { Limits } from '../../config/settings.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { conversionCost, convertImage, IMAGE_FORMATS, type ImageBounds } from '../../mime/images.js';
import type { MailContext } from '../context.js';
import { type Content, contentInMemory, type Loaded } from './content.js';
import { filenameOf } from './file-names.js';
import { isHtml } from './layout.js';
import { decodedTextOf } from './text.js';

export interface Converted {
  type: string;
  charset?: string;
  filename: string | null;
  content: Content;
}

interface Conversion extends Pick<Converted, 'type' | 'charset'> {
  extension: string;
  limit: 'maxConvertInput' | 'maxMessageText';
  /** How many times its size the input takes in memory, with its copies and the result. */
  copies: number;
  /** What it needs besides, which only the input can tell. */
  extraCost?(input: Buffer): Promise<number>;
  apply(input: Buffer): Promise<Buffer>;
}

// Pixels are outside the heap, and the node runs only one conversion of this size at a time.
const MAX_COST_IN_BUDGETS = 2;

function conversionOf(part: BodyPart, type: string, bounds: ImageBounds, context: MailContext): Conversion {
  const { limits, services } = context;
  const format = IMAGE_FORMATS.find((each) => `image/${each}` === type.replace(/\/jpg$/, '/jpeg'));
  // Many mailers label every file application/octet-stream, so the image format is detected from the content.
  if (format && /^(?:image\/|application\/octet-stream$)/.test(part.type)) {
    const queue = queueLimitsOf('Too many images are waiting', limits);
    const apply = (input: Buffer) =>
      services.semaphores.images.run(() => convertImage(input, format, bounds, limits), queue);
    const extraCost = (input: Buffer) => conversionCost(input, format, bounds, limits);
    return { type: `image/${format}`, extension: format, limit: 'maxConvertInput', copies: 2, extraCost, apply };
  }
  if (type !== 'text/plain' || !part.type.startsWith('text/')) {
    const offer = `Images become ${IMAGE_FORMATS.join(', ')}, and text becomes text/plain.`;
    throw new GatewayError('not_convertible', `A part of type ${part.type} cannot become ${type}. ${offer}`);
  }
  if (bounds.width || bounds.height) throw invalidRequest('width and height are for images alone.');
  async function apply(input: Buffer): Promise<Buffer> {
    const text = decodedTextOf(part, input);
    return Buffer.from(isHtml(part) ? await services.html.toText(text, context) : text);
  }
  return {
    type,
    charset: 'utf-8',
    extension: 'txt',
    limit: isHtml(part) ? 'maxMessageText' : 'maxConvertInput',
    copies: 8,
    apply,
  };
}

async function readWithin(source: Content, limits: Limits, limit: Conversion['limit']): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of (await source.whole()).content) {
    size += chunk.length;
    if (size > limits[limit]) throw limitError('too_big', 'The part is too big to convert', limits, limit);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, size);
}

async function convertInBudget(
  part: BodyPart,
  source: Content,
  { limit, copies, extraCost, apply }: Conversion,
  { account, limits, memory, services }: MailContext,
): Promise<Loaded> {
  const inputCost = copies * Math.min(Number(part.size ?? limits[limit]), limits[limit]);
  let reservation = await memory.reserve(inputCost);
  let input: Buffer | undefined = await readWithin(source, limits, limit);
  const cost = inputCost + ((await extraCost?.(input)) ?? 0);
  if (extraCost && cost > MAX_COST_IN_BUDGETS * limits.maxMemory)
    throw limitError('too_big', 'The image takes too much memory in this type and size', limits, 'maxMemory');
  if (!reservation.tryResize(cost)) {
    // Waiting while holding memory could deadlock, so the input is dropped and fetched again.
    input = undefined;
    reservation.release();
    reservation = await memory.reserve(cost);
    input = await readWithin(source, limits, limit);
  }
  // The work goes on if the client disconnects, so it holds the memory itself until it ends.
  const working = services.memory.overdraw(account.foldedId, cost);
  reservation.tryResize(0);
  const bytes = await apply(input).finally(working.release);
  return { bytes, reservation: await memory.reserve(bytes.length) };
}

/** It throws at once for types that cannot be converted. The work is done when the content is read. */
export function convertPart(
  part: BodyPart,
  source: Content,
  target: string,
  bounds: ImageBounds,
  context: MailContext,
): Converted {
  const { account, limits, services } = context;
  const { accountConversions, conversions } = services.semaphores;
  const conversion = conversionOf(part, target.toLowerCase(), bounds, context);
  const { type, charset, extension } = conversion;
  const queue = queueLimitsOf('Too many conversions are waiting', limits);
  const convert = () => convertInBudget(part, source, conversion, context);
  const filename = filenameOf(part)?.replace(/(?:\.\w{1,5})?$/, `.${extension}`) ?? null;
  return {
    type,
    charset,
    filename,
    content: contentInMemory(() =>
      accountConversions.run(account.foldedId, () => conversions.run(convert, queue), queue),
    ),
  };
}
