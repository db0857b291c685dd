import { connect } from 'node:net';
import { PASSWORD } from '../../test/support/dovecot.js';
import type { Served } from './gateway-process.js';
import { ThinSocket } from './thin-socket.js';

const CRLF_LENGTH = 2;
const LF = 0x0a;

export const basicAuth = (user: string) => ({ authorization: `Basic ${btoa(`${user}:${PASSWORD}`)}` });

/** The bytes of a request, to be made before the clock starts. */
export function httpRequest(method: string, path: string, headers: Record<string, string> = {}, body = ''): Buffer {
  const all = { host: '127.0.0.1', ...headers, ...(body && { 'content-length': Buffer.byteLength(body) }) };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}`);
}

/** Finds where a response and the pieces of its body end (RFC 9112, sections 6.3 and 7.1). */
class Framing {
  head = '';
  readonly pieces: { start: number; end: number }[] = [];
  #nextChunk = 0;
  #end = Number.POSITIVE_INFINITY;

  isComplete(bytes: Buffer): boolean {
    if (!this.head) this.#readHead(bytes);
    while (this.head && this.#end === Number.POSITIVE_INFINITY) {
      const start = bytes.indexOf(LF, this.#nextChunk) + 1;
      if (start === 0) break;
      const size = Number.parseInt(bytes.toString('latin1', this.#nextChunk, start), 16);
      this.pieces.push({ start, end: start + size });
      this.#nextChunk = start + size + CRLF_LENGTH;
      if (!(size > 0)) this.#end = start + CRLF_LENGTH;
    }
    return bytes.length >= this.#end;
  }

  #readHead(bytes: Buffer): void {
    const blankLine = bytes.indexOf('\r\n\r\n');
    if (blankLine < 0) return;
    const start = blankLine + 2 * CRLF_LENGTH;
    this.head = bytes.toString('latin1', 0, start);
    this.#nextChunk = start;
    if (/^transfer-encoding: chunked/im.test(this.head)) return;
    this.#end = start + Number(/^content-length: (\d+)/im.exec(this.head)?.[1] ?? 0);
    this.pieces.push({ start, end: this.#end });
  }
}

export interface ThinAnswer {
  /** The status line and the headers. */
  head: string;
  /** Throws unless the status is 2xx. Call it once the clock has stopped, and use it before the next request. */
  body(): Buffer;
}

/** Plain HTTP on one kept-open connection, for timed requests. Anything else is easier with `restClient`. */
export class ThinHttpClient {
  readonly #socket: ThinSocket;

  constructor({ url }: Pick<Served, 'url'>) {
    const { hostname: host, port } = new URL(url);
    this.#socket = new ThinSocket((onread) => connect({ host, port: Number(port), onread }));
  }

  /** `request` comes from `httpRequest`. Ends at the last byte of the answer. */
  async send(request: Buffer): Promise<ThinAnswer> {
    const framing = new Framing();
    const bytes = await this.#socket.exchange(request, (buffer, length) =>
      framing.isComplete(buffer.subarray(0, length)),
    );
    function body(): Buffer {
      const pieces = framing.pieces.map(({ start, end }) => bytes.subarray(start, end));
      const whole = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
      if (!framing.head.startsWith('HTTP/1.1 2')) throw new Error(`${framing.head}${whole}`);
      return whole;
    }
    return { head: framing.head, body };
  }

  close(): void {
    this.#socket.close();
  }
}
