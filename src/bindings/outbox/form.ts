import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type * as BusboyPackage from '@fastify/busboy';
import type { Reservation } from '../../accounts/memory-budget.js';
import type { MemoryScope } from '../../accounts/memory-scope.js';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { HashedSource } from '../../common/hashed-source.js';
import { parseJson } from '../../common/json.js';
import { lazyPackage } from '../../common/lazy-package.js';
import type { Spools } from '../../common/spool.js';
import { decodeTyped } from '../../common/typed-text.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';
import { toggle } from '../../config/values.js';
import type { GivenAttachment } from '../../mail/send/attachment.js';
import { isEncoded, transferDecoding } from '../../mime/transfer-encoding.js';
import { readSpooled } from '../http/whole-body.js';
import { draftCost } from './draft.js';
import { fileNameOf, fileTypeOf, watchContentTypes } from './form-files.js';
import { Fields } from './schemas.js';

const busboy = lazyPackage<typeof BusboyPackage>('@fastify/busboy');

export interface Form {
  /** In the same shape as the JSON body. */
  fields: Record<string, unknown>;
  files: GivenAttachment[];
  /** Identifies the content for Idempotency-Key. A retry has the same value, though its boundary differs. */
  fingerprint: unknown[];
  /** For the fields. */
  reservation?: Reservation;
}

const LISTS = ['to', 'cc', 'bcc', 'replyTo', 'attachments'];
const TOGGLES = ['attachOriginal', 'quote'];
const NAMES = new Map([
  ...Object.keys(Fields.properties).map((name) => [name.toLowerCase(), name] as const),
  ['attachment', 'attachments'],
]);

function toggleIn(text: string, name: string): boolean {
  try {
    return toggle.parse(text.trim());
  } catch {
    throw invalidRequest(`${name} must be true or false.`);
  }
}

function addField(fields: Form['fields'], name: string, bytes: Buffer): void {
  // A browser sends every input of a form, filled in or not.
  if (bytes.length === 0 && name in Fields.properties) return;
  const text = decodeTyped(bytes, `The field ${name}`);
  const isJson = name === 'headers' || (name === 'attachments' && text.trimStart().startsWith('{'));
  const value = isJson
    ? parseJson(bytes, `The JSON in the field ${name}`)
    : TOGGLES.includes(name)
      ? toggleIn(text, name)
      : text;
  if (LISTS.includes(name)) fields[name] = [...((fields[name] as unknown[]) ?? []), value];
  else if (name in fields) throw invalidRequest(`The field ${name} is given twice.`);
  else fields[name] = value;
}

interface PartFacts {
  name: string;
  filename: string | undefined;
  type: string | undefined;
  encoding: string;
}

function factsOf(name: string, filename: string | undefined, encoding: string, type: string): PartFacts {
  if (/^\s*multipart\//i.test(type) && !filename) throw invalidRequest('Give each file a field of its own.');
  return {
    name: NAMES.get(name.toLowerCase().replace(/\[\]$/, '')) ?? name,
    filename: filename && fileNameOf(filename),
    type: fileTypeOf(type, filename),
    encoding,
  };
}

/**
 * Any file is an attachment, unless it stands for a field, as in `-F text=@body.txt`. The length does not tell how much
 * of a form is fields, so they too are spooled, and wait for memory when the upload is complete.
 */
export async function readForm(
  contentType: string,
  body: AsyncIterable<Buffer>,
  limits: Limits,
  spools: Spools,
  memory: MemoryScope,
): Promise<Form> {
  const form: Form = { fields: Object.create(null), files: [], fingerprint: [] };
  const texts = spools.create();
  const places: { name: string; start: number; end: number }[] = [];
  let textBytes = 0;

  async function* counted(content: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of content) {
      textBytes += chunk.length;
      if (textBytes > limits.maxOutboxBody) throw limitError('too_big', 'The text is too big', limits, 'maxOutboxBody');
      yield chunk;
    }
  }

  async function readPart({ name, filename, type, encoding }: PartFacts, part: Readable): Promise<void> {
    const content = isEncoded(encoding) ? part.compose(transferDecoding(encoding)) : part;
    const isField = filename === undefined || (name !== 'attachments' && name in Fields.properties);
    const hashed = new HashedSource(isField ? counted(content) : content);
    if (isField) {
      const start = texts.size;
      await texts.append(hashed);
      places.push({ name, start, end: texts.size });
    } else {
      const spool = await spools.from(hashed);
      // A browser sends a nameless, empty file for an input in which none was chosen.
      if (filename || spool.size > 0)
        form.files.push({
          filename,
          type,
          content: spool,
          ...(name === 'inline' && { contentId: filename?.split(/[/\\]/).at(-1) }),
        });
    }
    form.fingerprint.push([name, filename, type, await hashed.digest()]);
  }

  let reading = Promise.resolve();
  const contents: Readable[] = [];
  try {
    const { Busboy } = busboy();
    const parser = new Busboy({
      headers: { 'content-type': contentType },
      isPartAFile: () => true,
      preservePath: true,
    });
    const latestType = watchContentTypes(parser);
    const failed = new Promise<never>((_, reject) => {
      parser.on('file', (name = '', content, filename, encoding) => {
        const type = latestType();
        content.on('error', reject);
        if (
          contents.length >= limits.maxRecipients + limits.maxAttachments ||
          form.files.length > limits.maxAttachments
        ) {
          reject(limitError('too_big', 'The form has too many parts', limits, 'maxAttachments'));
          return;
        }
        contents.push(content);
        reading = reading.then(() => readPart(factsOf(name, filename, encoding, type), content));
        reading.catch(reject);
      });
    });
    await Promise.race([failed, pipeline(Readable.from(body), parser).then(() => reading)]).catch((error) => {
      parser.destroy(error);
      for (const content of contents) content.destroy();
      throw error;
    });
  } catch (error) {
    throw error instanceof GatewayError ? error : invalidRequest('The form is malformed, or lacks its last boundary.');
  }
  const { bytes, reservation } = await readSpooled(texts, memory, draftCost);
  await texts.discard();
  for (const { name, start, end } of places) addField(form.fields, name, bytes.subarray(start, end));
  return { ...form, reservation };
}
