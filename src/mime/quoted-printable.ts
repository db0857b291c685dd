const [TAB, LF, CR, SPACE, EQUALS] = Buffer.from('\t\n\r =');
// Lines have at most 76 characters. A much longer run of blanks is not buffered to see whether it ends the line.
const MAX_BUFFERED_BYTES = 1024;

const HEX_VALUES = new Int8Array(256).fill(-1);
for (const digit of '0123456789abcdefABCDEF') HEX_VALUES[digit.charCodeAt(0)] = Number.parseInt(digit, 16);

const hexValue = (byte: number | undefined): number => HEX_VALUES[byte ?? 0] as number;

function skipBlanks(bytes: Buffer, start: number): number {
  let end = start;
  while (bytes[end] === SPACE || bytes[end] === TAB) end++;
  return end;
}

/** A streaming quoted-printable decoder (RFC 2045 section 6.7). An `=` that starts no escape is kept as it is. */
export class QuotedPrintableDecoder {
  #undecoded: Buffer = Buffer.alloc(0);

  write(chunk: Buffer): Buffer {
    return this.#decode(Buffer.concat([this.#undecoded, chunk]), false);
  }

  end(): Buffer {
    return this.#decode(this.#undecoded, true);
  }

  #decode(input: Buffer, isLast: boolean): Buffer {
    const output = Buffer.allocUnsafe(input.length);
    let [read, written] = [0, 0];
    while (read < input.length) {
      const byte = input[read] as number;
      if (byte !== EQUALS && byte !== SPACE && byte !== TAB) {
        output[written++] = input[read++] as number;
        continue;
      }
      const afterBlanks = skipBlanks(input, read + 1);
      // Waits for more input: the next two bytes decide whether this is an escape, a line end or plain text.
      if (!isLast && afterBlanks + 2 > input.length && input.length - read <= MAX_BUFFERED_BYTES) break;
      const lineEnd = input[afterBlanks] === CR ? afterBlanks + 1 : afterBlanks;
      const endsLine = input[lineEnd] === LF || (isLast && afterBlanks === input.length);
      if (endsLine) {
        // Transport may have padded the line with blanks. After `=`, the line end itself goes too.
        read = byte === EQUALS ? lineEnd + 1 : afterBlanks;
      } else if (byte === EQUALS && hexValue(input[read + 1]) >= 0 && hexValue(input[read + 2]) >= 0) {
        output[written++] = hexValue(input[read + 1]) * 16 + hexValue(input[read + 2]);
        read += 3;
      } else {
        while (read < afterBlanks) output[written++] = input[read++] as number;
      }
    }
    this.#undecoded = input.subarray(read);
    return output.subarray(0, written);
  }
}
