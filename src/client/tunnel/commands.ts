import { concat, decode, encode, toBytes } from '../bytes.js';
import { LemonadeError } from '../errors.js';
import { type Reader, required } from '../reader.js';
import { literalAfter } from './imap-lines.js';

/** An untagged response. In `text`, a `{5}` stands for each of its literals. */
export interface ImapResponse {
  text: string;
  literals: Uint8Array[];
}

export interface Completion {
  status: 'OK' | 'NO' | 'BAD';
  /** What follows the status, such as `[READ-WRITE] Done`. */
  text: string;
  responses: ImapResponse[];
}

export class CommandError extends LemonadeError {
  constructor(readonly completion: Completion) {
    super('command_refused', `${completion.status} ${completion.text}`);
  }
}

export type Value = string | Uint8Array;

function encodeValue(value: Value): Uint8Array[] {
  if (typeof value === 'string' && /^[ -~]{0,1000}$/.test(value))
    return [encode(`"${value.replace(/["\\]/g, '\\$&')}"`)];
  const bytes = toBytes(value);
  // The gateway always takes LITERAL+.
  return [encode(`${bytes.includes(0) ? '~' : ''}{${bytes.length}+}\r\n`), bytes];
}

/** Encodes a command. Each standalone `?` is replaced by the next value, as a quoted string or a literal. */
export function encodeCommand(text: string, values: Value[]): Uint8Array {
  const refuse = (why: string) => new LemonadeError('invalid_request', `A command ${why}.`);
  const line = text.trim();
  if (line === '' || /[\0\r\n]|{\d+\+?}$/.test(line))
    throw refuse('must be one line. Pass a literal as the value of a ? placeholder');
  if (/^IDLE$/i.test(line)) throw refuse('cannot be IDLE. Call idle() instead');
  const pieces: Uint8Array[] = [];
  let [used, position] = [0, 0];
  for (const { 1: before, index } of line.matchAll(/"(?:\\.|[^"\\])*"|([ (])\?(?=[ )]|$)/g)) {
    if (!before) continue;
    pieces.push(encode(line.slice(position, index + 1)), ...encodeValue(values[used++] || ''));
    position = index + 2;
  }
  const isValue = (value: unknown) => typeof value === 'string' || ArrayBuffer.isView(value);
  if (used !== values.length || !values.every(isValue)) throw refuse('needs text or bytes for each ?');
  return concat([...pieces, encode(`${line.slice(position)}\r\n`)]);
}

async function readResponse(reader: Reader): Promise<ImapResponse> {
  const response: ImapResponse = { text: '', literals: [] };
  for (;;) {
    const line = required(await reader.line());
    const literal = literalAfter(line, response.text === '');
    response.text += decode(line).replace(/\r?\n$/, '');
    if (!literal) return response;
    response.literals.push(await reader.whole(literal.size));
  }
}

/** Reads up to the tagged response. `onLine` gets each response before it. */
export async function readCompletion(reader: Reader, tag: string, onLine: (text: string) => void): Promise<Completion> {
  const responses: ImapResponse[] = [];
  for (;;) {
    const response = await readResponse(reader);
    const [, own, word = '', text = ''] = /^(\S+) +(\S+) ?(.*)/s.exec(response.text) ?? [];
    if (own === tag) {
      const completion = { status: word.toUpperCase(), text, responses } as Completion;
      if (completion.status === 'OK') return completion;
      throw new CommandError(completion);
    }
    if (own === '*') responses.push(response);
    onLine(response.text);
  }
}
