import type { BodyPart } from '../../../imap/responses/body-structure.js';
import { decodeUnlabelled } from '../../../mime/charset.js';
import { mimeFuncs } from '../../../mime/packages.js';
import { signedContentOf } from '../../../mime/signed-data.js';
import { readTnef, type TnefFile } from '../../../mime/tnef.js';
import { decodeTransfer } from '../../../mime/transfer-encoding.js';
import { extractUuencoded } from '../../../mime/uuencode.js';
import { filenameOf } from '../file-names.js';
import { findPart } from '../layout.js';
import { type HeldPart, headerOf, MAX_HELD_PARTS, parseMime } from './parse-mime.js';

/** A container is a part that has parts of which the server knows nothing. */
export type ContainerKind = 'smime' | 'tnef' | 'message' | 'text';

export interface Opened {
  /** Its parts are numbered under the container's number. */
  root: HeldPart;
  /** It holds something more, which cannot be read. */
  hasMore?: boolean;
  /** What remains of plain text without its uuencoded files. */
  rest?: Buffer;
}

/** A container is held as it is fetched, decoded, as text and as its parts. */
export const CONTAINER_COPIES = 5;
export const MAX_NESTING = 4;

export function containerKindOf(part: BodyPart): ContainerKind | undefined {
  const { type, parameters } = part;
  const name = type === 'application/octet-stream' ? (filenameOf(part) ?? '') : '';
  if (/^application\/(?:x-)?pkcs7-mime$/.test(type) || /^smime\.p7m$/i.test(name)) return 'smime';
  if (/^application\/(?:vnd\.)?ms-tnef$/.test(type) || /^winmail\.dat$/i.test(name)) return 'tnef';
  if (/^message\/(?:rfc822|global)$/.test(type) || /\.eml$/i.test(name)) return 'message';
  return type === 'text/plain' && parameters.get('format')?.toLowerCase() !== 'flowed' ? 'text' : undefined;
}

/** The innermost container in `structure` under whose number `number` stands. */
function findContainer(structure: BodyPart, number: string): BodyPart | undefined {
  const inner = structure.children.map((child) => findContainer(child, number)).find(Boolean);
  const holds = structure.children.length === 0 && number.startsWith(`${structure.part}.`);
  return inner ?? (holds && containerKindOf(structure) ? structure : undefined);
}

/** The part `number`, or else the container that it may be in. */
export const findPartOrContainer = (structure: BodyPart, number: string): BodyPart | undefined =>
  findPart(structure, number) ?? findContainer(structure, number);

export const decodedBytesOf = ({ bytes, encoding }: HeldPart): Buffer => decodeTransfer(bytes, encoding);

function heldPart(type: string, bytes: Buffer, more: Partial<BodyPart> = {}): HeldPart {
  const unset = { part: null, contentId: null, location: null, lines: null, disposition: null, children: [] };
  return { ...unset, type, parameters: new Map(), encoding: 'binary', size: bytes.length, bytes, ...more };
}

const multipart = (subtype: string, children: HeldPart[]) =>
  heldPart(`multipart/${subtype}`, Buffer.alloc(0), { children });

function filePart({ name, type = '', contentId, bytes }: TnefFile, part: string): HeldPart {
  const filename = name?.split(/[/\\]/).at(-1)?.trim();
  const isUsable = /^(?!multipart\/)[\w.+-]+\/[\w.+-]+$/i.test(type);
  return heldPart(isUsable ? type.toLowerCase() : mimeFuncs().detectMimeType(filename || 'bin'), bytes, {
    part,
    contentId: contentId ? `<${contentId}>` : null,
    disposition: {
      type: contentId ? 'inline' : 'attachment',
      parameters: new Map(filename ? [['filename', filename]] : []),
    },
  });
}

function openTnef(bytes: Buffer, number: string): Opened | undefined {
  const tnef = readTnef(bytes, MAX_HELD_PARTS);
  if (!tnef) return undefined;
  const files = tnef.files.map((file, index) => filePart(file, `${number}.${index + 1}`));
  const forms = Object.entries({ 'text/plain': tnef.text, 'text/html': tnef.html }).filter(([, text]) => text);
  const parameters = new Map([['charset', 'utf-8']]);
  const bodies = forms.map(([type, text = ''], index) =>
    heldPart(type, Buffer.from(text), { part: `${number}.${files.length + index + 1}`, parameters }),
  );
  if (files.length + bodies.length === 0) return undefined;
  return { root: multipart('mixed', [multipart('alternative', bodies), ...files]), hasMore: tnef.hasMore };
}

function openText(bytes: Buffer, number: string): Opened | undefined {
  const { text, files } = extractUuencoded(bytes.toString('latin1'), MAX_HELD_PARTS);
  const parts = files.map((file, index) =>
    filePart({ ...file, name: decodeUnlabelled(file.name) }, `${number}.${index + 1}`),
  );
  return parts.length > 0 ? { root: multipart('mixed', parts), rest: Buffer.from(text, 'latin1') } : undefined;
}

/** `bytes` are decoded. Undefined if the container is damaged, encrypted, empty or beyond a limit. */
export function openContainer(container: BodyPart, bytes: Buffer): Opened | undefined {
  const [kind, number] = [containerKindOf(container), container.part ?? ''];
  if (kind === 'tnef') return openTnef(bytes, number);
  if (kind === 'text') return openText(bytes, number);
  const entity = kind === 'smime' ? signedContentOf(bytes) : bytes;
  // A signed file, such as a PDF, is no MIME entity.
  if (!kind || !entity || (kind === 'smime' && !/^content-type:/im.test(headerOf(entity) ?? ''))) return undefined;
  const root = parseMime(entity, number);
  return root && { root };
}

/** The part `number`, decoded, from within a container or the containers nested in it. */
export function findHeldPart(container: BodyPart, bytes: Buffer, number: string, depth = 1): HeldPart | undefined {
  const root = depth <= MAX_NESTING ? openContainer(container, bytes)?.root : undefined;
  const found = root && (findPartOrContainer(root, number) as HeldPart | undefined);
  if (!found) return undefined;
  const decoded = decodedBytesOf(found);
  if (found.part !== number) return findHeldPart(found, decoded, number, depth + 1);
  return { ...found, encoding: 'binary', size: decoded.length, bytes: decoded };
}
