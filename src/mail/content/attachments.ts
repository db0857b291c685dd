import { MiB } from '../../common/units.js';
import { binarySizes } from '../../imap/commands/binary.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import type { Size } from '../../imap/responses/values.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { estimateDecodedSize, isEncoded } from '../../mime/transfer-encoding.js';
import type { OpenMailbox } from '../open-mailbox.js';
import { filenameOf } from './layout.js';

export interface PartFacts {
  part: string | null;
  filename: string | null;
  type: string;
  /** Decoded. */
  size: Size | null;
  contentId: string | null;
  inline: boolean;
}

// The server must decode a part to report its size, which takes about 5 ms per MiB.
const MAX_MEASURED_BYTES = 8 * MiB;
const MAX_MEASURED_PARTS = 100;

/**
 * MIME forbids encoding a composite part (RFC 2045 §6.4). If one is encoded anyway, BINARY returns nothing or the
 * encoded bytes.
 */
export const fitsBinary = ({ type }: BodyPart): boolean => !/^(?:message|multipart)\//.test(type);

export function factsOf(part: BodyPart, exactSize?: Size): PartFacts {
  const { type, size, encoding, contentId, disposition } = part;
  return {
    part: part.part,
    filename: filenameOf(part),
    type,
    size: exactSize ?? (typeof size === 'number' ? estimateDecodedSize(size, encoding) : size),
    contentId: contentId && decodeUnlabelled(contentId.trim()),
    inline: disposition ? disposition.type === 'inline' : Boolean(contentId),
  };
}

/** Describes attachments, with exact sizes where the server can report them cheaply. */
export async function measureAttachments(mailbox: OpenMailbox, uid: number, parts: BodyPart[]): Promise<PartFacts[]> {
  let budget = MAX_MEASURED_BYTES;
  const measured = parts.filter((part) => {
    const { encoding, size } = part;
    if (!isEncoded(encoding) || !fitsBinary(part) || typeof size !== 'number' || size > budget) return false;
    budget -= size;
    return true;
  });
  const numbers = measured.slice(0, MAX_MEASURED_PARTS).flatMap(({ part }) => part ?? []);
  const sizes = await binarySizes(mailbox.connection, uid, numbers);
  return parts.map((part) => factsOf(part, sizes.get(part.part ?? '')));
}
