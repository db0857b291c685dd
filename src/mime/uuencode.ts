import { GatewayError } from '../common/errors.js';
import { MiB } from '../common/units.js';

const BEGIN = /^begin [0-7]{3,4} +(\S.*)$/;
const DATA = /^[ -`]*$/;
// A line holds at most 63 bytes in 85 characters, so only a file name is ever longer.
const MAX_LINE = 1000;

export const isUuencoding = (encoding: string): boolean => /^(?:x-)?uue(?:ncode)?$/.test(encoding);

/** Where the first line that may begin a uuencoded file is, or -1. */
export const startOfUuencoded = (text: string): number => text.search(/^begin [0-7]{3,4} +\S.*\r?\n[!-M][ -`]*$/m);

const sixBits = (line: string, index: number): number => ((line.charCodeAt(index) || 32) - 32) & 63;

/** Missing characters count as blanks, which mail systems strip from the end of a line. */
function decodeLine(line: string, output: Buffer, start: number): number {
  const length = sixBits(line, 0);
  for (let index = 0; index < length; index++) {
    const [at, shift] = [1 + Math.floor((index * 4) / 3), 2 * (1 + (index % 3))];
    output[start + index] = (sixBits(line, at) << shift) | (sixBits(line, at + 1) >> (6 - shift));
  }
  return length;
}

// Some encoders add a check character.
function isDataLine(line: string): boolean {
  const expected = 1 + Math.ceil(sixBits(line, 0) / 3) * 4;
  return DATA.test(line) && line.trimEnd().length <= expected + 2;
}

function decodeLines(lines: string[]): Buffer {
  const output = Buffer.alloc(lines.reduce((sum, line) => sum + sixBits(line, 0), 0));
  lines.reduce((position, line) => position + decodeLine(line, output, position), 0);
  return output;
}

// Stripped blanks could make each line of 2 bytes stand for 63, so a line must have a quarter of its characters.
const isPlausible = (line: string): boolean => isDataLine(line) && 3 * (line.length + 1) >= sixBits(line, 0);

/** Decodes the first file of a part. Some mailers leave out the `begin` line. */
export class UuDecoder {
  #rest = '';
  // How much longer than its input the output may get, by way of stripped blanks.
  #allowance = MiB;
  #state: 'before' | 'inside' | 'after' = 'before';

  write(chunk: Buffer): Buffer {
    const lines = (this.#rest + chunk.toString('latin1')).split('\n');
    this.#rest = (lines.pop() ?? '').slice(0, MAX_LINE);
    const data: string[] = [];
    for (const whole of lines) {
      const line = whole.slice(0, MAX_LINE).replace(/\r$/, '');
      if (this.#state === 'before' && (BEGIN.test(line) || /^M[ -`]{60,61}$/.test(line))) this.#state = 'inside';
      if (this.#state !== 'inside') continue;
      if (line.trimEnd() === 'end') this.#state = 'after';
      else if (isDataLine(line)) data.push(line);
    }
    this.#allowance += chunk.length - data.reduce((sum, line) => sum + sixBits(line, 0), 0);
    if (this.#allowance < 0) throw new GatewayError('too_big', 'A uuencoded part has too many incomplete lines.');
    return decodeLines(data);
  }

  end(): Buffer {
    return this.write(Buffer.from('\n'));
  }
}

export interface UuFile {
  /** Bytes, one to a character. */
  name: string;
  bytes: Buffer;
}

/** Takes up to `maxFiles` complete files out of text (bytes, one to a character). Anything doubtful stays text. */
export function extractUuencoded(text: string, maxFiles: number): { text: string; files: UuFile[] } {
  const [files, kept] = [[] as UuFile[], [] as string[]];
  let open: { name: string; start: number; lines: string[] } | undefined;
  let keptUpTo = 0;
  for (let start = 0; start < text.length && files.length < maxFiles; ) {
    const end = text.indexOf('\n', start) + 1 || text.length;
    const line = text.slice(start, Math.min(end, start + MAX_LINE)).replace(/\r?\n$/, '');
    const name = BEGIN.exec(line)?.[1];
    if (name) open = { name, start, lines: [] };
    else if (open?.lines.length && line.trimEnd() === 'end') {
      files.push({ name: open.name, bytes: decodeLines(open.lines) });
      kept.push(text.slice(keptUpTo, open.start));
      [keptUpTo, open] = [end, undefined];
    } else if (!open || !isPlausible(line)) open = undefined;
    else if (sixBits(line, 0) > 0) open.lines.push(line);
    start = end;
  }
  return { text: kept.join('') + text.slice(keptUpTo), files };
}
