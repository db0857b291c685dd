import type { EventEmitter } from 'node:events';
import { NO_TYPE } from '../../mail/send/attachment.js';
import { parseContentField } from '../../mime/content-field.js';
import { mimeFuncs } from '../../mime/packages.js';

/**
 * Returns a function that gives the whole Content-Type of the part that Busboy is announcing. Busboy's own events drop
 * the parameters, so this listens to the multipart parser inside it.
 */
export function watchContentTypes(busboy: object): () => string {
  let latest = '';
  (busboy as { _parser: { parser: EventEmitter } })._parser.parser.on('part', (part: EventEmitter) => {
    part.prependListener('header', (header: Record<string, string[]>) => {
      latest = header['content-type']?.[0] ?? '';
    });
  });
  return () => latest;
}

/** Some old browsers send a file's whole Windows path, which is not for the recipient. */
export const fileNameOf = (given: string): string =>
  given.replace(/^(?:[a-z]:\\|\\\\)(?:.*\\)?/i, '').replaceAll('%22', '"');

/** Undefined leaves the type to the file name. */
export function fileTypeOf(contentType: string, filename: string | undefined): string | undefined {
  const { type, parameters } = parseContentField(contentType.trim() || 'text/plain');
  const kept = [...parameters]
    .filter(([name, value]) => name !== 'name' && /^[\w.-]+$/.test(name) && /^[ !#-[\]-~]{0,200}$/.test(value))
    .map(([name, value]) => `; ${name}="${value}"`)
    .join('');
  // text/plain is the default of a form and of many clients, so a known file extension takes precedence.
  const byName = type === 'text/plain' && filename?.includes('.') ? mimeFuncs().detectMimeType(filename) : NO_TYPE;
  if (byName !== NO_TYPE) return kept && byName.startsWith('text/') ? byName + kept : undefined;
  return type === NO_TYPE ? type : type + kept;
}
