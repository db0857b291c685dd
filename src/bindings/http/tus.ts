import type { IncomingHttpHeaders } from 'node:http';
import { invalidRequest } from '../../common/errors.js';
import { decodeTyped } from '../../common/typed-text.js';
import { KiB } from '../../common/units.js';
import type { UploadState } from '../../mail/uploads/upload.js';

// The headers of tus 1.0.0 (https://tus.io/protocols/resumable-upload).

export const TUS_VERSION = '1.0.0';
export const TUS_TYPE = 'application/offset+octet-stream';

const MAX_METADATA_LENGTH = 4 * KiB;
const PAIR = /^([!-~]+)(?: ([A-Za-z\d+/]*={0,2}))?$/;

/** Upload-Metadata: pairs of a key and a value in base64, which may be missing. */
export function parseMetadata(header: string): Map<string, Buffer> {
  if (header.length > MAX_METADATA_LENGTH)
    throw invalidRequest(`Upload-Metadata may have up to ${MAX_METADATA_LENGTH} characters.`);
  const values = new Map<string, Buffer>();
  for (const pair of header === '' ? [] : header.split(',')) {
    const [, key, base64 = ''] = PAIR.exec(pair.trim()) ?? [];
    const value = Buffer.from(base64, 'base64');
    // Node's decoder accepts any text, so a name that was not encoded would become garbage.
    if (key === undefined || values.has(key) || !value.toString('base64').startsWith(base64))
      throw invalidRequest(
        'Upload-Metadata must be a list of distinct keys, each with a space and its value in base64.',
      );
    values.set(key, value);
  }
  return values;
}

/** tus names no keys. These are the ones that its clients use. */
export function fileFactsIn(metadata: string): { filename?: string; type?: string } {
  const values = parseMetadata(metadata);
  const first = (...keys: string[]) => {
    const value = keys.map((key) => values.get(key)).find((each) => each?.length);
    return value && decodeTyped(value, `The ${keys[0]} in Upload-Metadata`);
  };
  return { filename: first('filename', 'name'), type: first('filetype', 'type', 'contentType') };
}

export function byteCountIn(headers: IncomingHttpHeaders, name: 'Upload-Length' | 'Upload-Offset'): number {
  const text = headers[name.toLowerCase()]?.toString() ?? '';
  if (/^\d+$/.test(text)) return Number(text);
  throw invalidRequest(`The header ${name} is needed, with a number of bytes.`);
}

export const headersOf = ({ offset, length, metadata, expiresAt }: UploadState) => ({
  'upload-offset': offset,
  'upload-length': length,
  'upload-expires': new Date(expiresAt).toUTCString(),
  ...(metadata && { 'upload-metadata': metadata }),
});

export const stateIn = (headers: IncomingHttpHeaders): UploadState => ({
  offset: byteCountIn(headers, 'Upload-Offset'),
  length: byteCountIn(headers, 'Upload-Length'),
  metadata: headers['upload-metadata']?.toString() ?? '',
  expiresAt: Date.parse(`${headers['upload-expires']}`),
});
