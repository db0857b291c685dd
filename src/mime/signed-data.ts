/** An element of BER (X.690 §8.1). */
interface Element {
  tag: number;
  content: Buffer;
  children: Element[];
  end: number;
}

const [OCTET_STRING, CONSTRUCTED] = [0x04, 0x20];
const MAX_DEPTH = 40;
const MAX_ELEMENTS = 100_000;
// The content types of RFC 5652 §5.1 and §6.1, and of RFC 5083 §2.1, each with its tag and length.
const SIGNED_DATA = Buffer.from('06092a864886f70d010702', 'hex');
const ENVELOPED = ['06092a864886f70d010703', '060b2a864886f70d0109100117'].map((hex) => Buffer.from(hex, 'hex'));

/** Throws a RangeError for bytes that are not BER, or that exceed a limit. */
function readElement(bytes: Buffer, offset: number, depth: number, budget: { elements: number }): Element {
  if (depth > MAX_DEPTH || --budget.elements < 0) throw new RangeError('too many elements');
  const [tag, first] = [bytes.readUInt8(offset), bytes.readUInt8(offset + 1)];
  const [isIndefinite, lengthBytes] = [first === 0x80, first > 0x80 ? first - 0x80 : 0];
  const start = offset + 2 + lengthBytes;
  const end = isIndefinite ? bytes.length : start + (lengthBytes ? bytes.readUIntBE(offset + 2, lengthBytes) : first);
  if (end > bytes.length) throw new RangeError('an element is cut');
  const children: Element[] = [];
  let position = start;
  while (tag & CONSTRUCTED && (isIndefinite ? bytes.readUInt16BE(position) !== 0 : position < end)) {
    const child = readElement(bytes, position, depth + 1, budget);
    children.push(child);
    position = child.end;
  }
  return { tag, content: bytes.subarray(start, end), children, end: isIndefinite ? position + 2 : end };
}

const piecesOf = ({ tag, content, children }: Element): Buffer[] =>
  tag === OCTET_STRING ? [content] : children.flatMap(piecesOf);

/** What a CMS object is, by the content type at its start. */
export function kindOfCms(bytes: Buffer): 'signed' | 'encrypted' | undefined {
  const start = bytes.subarray(0, 20);
  if (start.includes(SIGNED_DATA)) return 'signed';
  return ENVELOPED.some((type) => start.includes(type)) ? 'encrypted' : undefined;
}

/** The content of a SignedData (RFC 5652 §5.1 and §5.2), if it has any. The signature is not verified. */
export function signedContentOf(bytes: Buffer): Buffer | undefined {
  if (kindOfCms(bytes) !== 'signed') return undefined;
  try {
    const signedData = readElement(bytes, 0, 0, { elements: MAX_ELEMENTS }).children[1]?.children[0];
    const content = signedData?.children[2]?.children[1];
    return content && Buffer.concat(piecesOf(content));
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
