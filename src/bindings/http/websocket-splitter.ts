import type { WebSocket } from 'ws';
import { KiB } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';

// Frames are laid out in RFC 6455 §5.2.
const [FIN, RESERVED_BITS, OPCODE, CONTROL] = [0x80, 0x70, 0x0f, 0x08];
const [MASKED, LENGTH, LENGTH_16, LENGTH_64] = [0x80, 0x7f, 126, 127];
const [CONTINUATION, TEXT, BINARY] = [0, 1, 2];
const MASK_BYTES = 4;
/** A message up to this size is left as it is. */
export const MAX_WHOLE_BYTES = 64 * KiB;
const PIECE_BYTES = 0xffff;
const NOTHING: Buffer = Buffer.alloc(0);

export interface SplitOptions {
  maxMessageBytes: number;
  /** Whether text differs from binary. If not, text is passed on as binary, which may be cut inside a character. */
  keepsText: boolean;
  /** Told how large a message is at least, before those bytes are passed on. */
  onLarge?(bytes: number): void;
}

function headerLengthAt(bytes: Buffer, start: number): number {
  const second = bytes[start + 1] ?? 0;
  const length = second & LENGTH;
  return 2 + (length === LENGTH_16 ? 2 : length === LENGTH_64 ? 8 : 0) + (second & MASKED ? MASK_BYTES : 0);
}

function payloadLengthAt(bytes: Buffer, start: number): number {
  const length = bytes.readUInt8(start + 1) & LENGTH;
  if (length === LENGTH_16) return bytes.readUInt16BE(start + 2);
  return length === LENGTH_64 ? Number(bytes.readBigUInt64BE(start + 2)) : length;
}

/** `mask` is rotated, since the payload continues at `offset` of the frame that it was masked for. */
function headerOf(first: number, length: number, mask: number[], offset = 0): Buffer {
  const masked = mask.length > 0 ? MASKED : 0;
  const size = length < LENGTH_16 ? [masked | length] : [masked | LENGTH_16, length >> 8, length & 0xff];
  return Buffer.from([first, ...size, ...mask.map((_, index) => mask[(offset + index) % MASK_BYTES] as number)]);
}

/**
 * Rewrites a client's frames, so that a large message becomes many small ones as its bytes arrive. Nothing is copied or
 * unmasked. The parser behind it still finds every protocol error, and picks the close code.
 */
export class MessageSplitter {
  #partialHeader = NOTHING;
  /** What is left of the present frame's payload. */
  #left = 0;
  /** Set while that payload is passed on in pieces. */
  #piece: { first: number; mask: number[]; offset: number } | undefined;
  /** The message that has begun, and whose last frame has not. */
  #message: { opcode: number; bytes: number } | undefined;
  #hasFailed = false;

  constructor(private readonly options: SplitOptions) {}

  /** The result may share memory with `chunk`, and is `chunk` itself if that holds only small messages. */
  push(chunk: Buffer): Buffer[] {
    return this.#isOneShortFrame(chunk) ? [chunk] : this.#split(chunk);
  }

  /** The usual case: one command, which arrives by itself. */
  #isOneShortFrame(chunk: Buffer): boolean {
    if (this.#left > 0 || this.#partialHeader.length > 0 || this.#message) return false;
    const length = (chunk[1] ?? 0) & LENGTH;
    const isWhole = ((chunk[0] ?? 0) & FIN) !== 0 && chunk.length === headerLengthAt(chunk, 0) + length;
    return isWhole && length < LENGTH_16 && length <= this.#maxWhole;
  }

  #split(chunk: Buffer): Buffer[] {
    const bytes = this.#partialHeader.length > 0 ? Buffer.concat([this.#partialHeader, chunk]) : chunk;
    this.#partialHeader = NOTHING;
    const output: Buffer[] = [];
    let [position, unchangedFrom] = [0, 0];
    const replace = (length: number, replacement: Buffer[]) => {
      if (position > unchangedFrom) output.push(bytes.subarray(unchangedFrom, position));
      output.push(...replacement);
      unchangedFrom = position + length;
    };
    while (position < bytes.length && !this.#hasFailed) {
      const available = bytes.length - position;
      let length = this.#left > 0 ? Math.min(this.#left, available, PIECE_BYTES) : headerLengthAt(bytes, position);
      if (this.#left > 0) {
        const piece = this.#piece;
        if (piece) {
          replace(0, [headerOf(piece.first, length, piece.mask, piece.offset)]);
          piece.offset += length;
        }
        this.#left -= length;
      } else if (length > available) {
        this.#partialHeader = Buffer.from(bytes.subarray(position));
        length = available;
        replace(length, []);
      } else {
        const replacement = this.#beginFrame(bytes, position, length);
        if (replacement) replace(length, replacement);
      }
      position += length;
    }
    if (position > unchangedFrom)
      output.push(position - unchangedFrom === bytes.length ? bytes : bytes.subarray(unchangedFrom, position));
    return output;
  }

  /** Returns what takes the place of the frame's header, or undefined to keep it. */
  #beginFrame(bytes: Buffer, start: number, headerLength: number): Buffer[] | undefined {
    const [first, length] = [bytes.readUInt8(start), payloadLengthAt(bytes, start)];
    const [opcode, begun] = [first & OPCODE, this.#message];
    this.#left = length;
    this.#piece = undefined;
    if (first & CONTROL || (!begun && first & FIN && length <= this.#maxWhole)) return undefined;

    const { keepsText, maxMessageBytes, onLarge } = this.options;
    const end = start + headerLength;
    const mask = bytes.readUInt8(start + 1) & MASKED ? [...bytes.subarray(end - MASK_BYTES, end)] : [];
    const wasSplit = begun !== undefined && begun.bytes > MAX_WHOLE_BYTES;
    const isInOrder = begun ? opcode === CONTINUATION : opcode === TEXT || opcode === BINARY;
    if (!isInOrder || first & RESERVED_BITS) return this.#fail(headerOf(FIN | RESERVED_BITS, 0, mask));
    const message = begun ?? { opcode: keepsText ? opcode : BINARY, bytes: 0 };
    message.bytes += length;
    this.#message = first & FIN ? undefined : message;
    if (message.bytes > maxMessageBytes) {
      // No parser takes this length, whatever its own limit.
      const next = begun && !wasSplit ? CONTINUATION : BINARY;
      return this.#fail(Buffer.from([next, MASKED | LENGTH_64, 0x7f, 0, 0, 0, 0, 0, 0, 0]));
    }
    if (message.bytes <= MAX_WHOLE_BYTES) {
      return begun ? undefined : [Buffer.from([(first & FIN) | message.opcode, ...bytes.subarray(start + 1, end)])];
    }
    onLarge?.(message.bytes);
    this.#piece = { first: FIN | message.opcode, mask, offset: 0 };
    // The fragments that the parser already has become a message of their own.
    return begun && !wasSplit ? [headerOf(FIN | CONTINUATION, 0, mask)] : [];
  }

  get #maxWhole(): number {
    return Math.min(MAX_WHOLE_BYTES, this.options.maxMessageBytes);
  }

  #fail(invalidHeader: Buffer): Buffer[] {
    this.#hasFailed = true;
    return [invalidHeader];
  }
}

/**
 * `ws` holds each message whole, and has no API for parts of one, so the splitter goes before its private parser. Call
 * this as soon as the socket is open, before any of it is read.
 */
export function splitLargeMessages(
  socket: WebSocket,
  limits: Limits,
  options: Omit<SplitOptions, 'maxMessageBytes'>,
): void {
  const { _receiver: parser } = socket as WebSocket & { _receiver: { write(chunk: Buffer): boolean } };
  const write = parser.write.bind(parser);
  const splitter = new MessageSplitter({ ...options, maxMessageBytes: limits.maxWebsocketMessage });
  parser.write = (chunk) => {
    let hasRoom = true;
    for (const bytes of splitter.push(chunk)) hasRoom = write(bytes) && hasRoom;
    return hasRoom;
  };
}
