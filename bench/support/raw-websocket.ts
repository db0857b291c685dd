import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { KiB, MINUTE } from '../../src/common/units.js';
import type { Served } from './gateway-process.js';

// Frames are laid out in RFC 6455 §5.2.
const [FINAL_BINARY, MASKED, LENGTH_16, CONTROL, PING, FINAL_PONG] = [0x82, 0x80, 126, 0x08, 0x89, 0x8a];
const LF = 0x0a;
const TAG = 'a';

function frameOf(first: number, payload: Buffer): Buffer {
  assert(payload.length < LENGTH_16);
  const mask = randomBytes(4);
  const masked = payload.map((byte, index) => byte ^ mask[index % 4]);
  return Buffer.concat([Buffer.from([first, MASKED | payload.length]), mask, masked]);
}

export const commandFrame = (command: string): Buffer => frameOf(FINAL_BINARY, Buffer.from(`${TAG} ${command}\r\n`));

/**
 * Runs short IMAP commands over a WebSocket, one at a time. It sends frames that were built in advance, and uses neither
 * `ws` nor a readable stream, so that its own cost does not hide a relay's.
 */
export class RawWebSocket {
  readonly #socket: Socket;
  #isUpgraded = false;
  #unread = '';
  #answer = '';
  #waiting: { lastLine: string; resolve(answer: string): void; reject(error: Error): void } | undefined;

  private constructor(port: number) {
    const buffer = Buffer.alloc(64 * KiB);
    const callback = (length: number) => this.#read(buffer.toString('latin1', 0, length));
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer, callback } })
      .setTimeout(MINUTE, () => this.#socket.destroy(new Error('The relay did not answer in time.')))
      .on('error', (error) => this.#waiting?.reject(error))
      .on('close', () => this.#waiting?.reject(new Error('The connection closed.')));
  }

  static async open({ url }: Served, user: string, password: string): Promise<RawWebSocket> {
    const { host, port } = new URL(url);
    const client = new RawWebSocket(Number(port));
    const request = [
      'GET /lemonade/ws HTTP/1.1',
      `Host: ${host}`,
      'Upgrade: websocket',
      'Connection: Upgrade',
      `Sec-WebSocket-Key: ${randomBytes(16).toString('base64')}`,
      'Sec-WebSocket-Version: 13',
      'Sec-WebSocket-Protocol: binary',
    ];
    await client.#exchange(Buffer.from(`${request.join('\r\n')}\r\n\r\n`), '* OK');
    for (const command of [`LOGIN ${user} ${password}`, 'EXAMINE INBOX']) {
      assert.match(await client.run(commandFrame(command)), /^a OK /m);
    }
    return client;
  }

  /** The answer, up to its tagged line. */
  run(frame: Buffer): Promise<string> {
    return this.#exchange(frame, `${TAG} `);
  }

  async logOut(): Promise<void> {
    await this.run(commandFrame('LOGOUT'));
    this.#socket.destroy();
  }

  #exchange(bytes: Buffer, lastLine: string): Promise<string> {
    return new Promise((resolve, reject) => {
      this.#waiting = { lastLine, resolve, reject };
      this.#socket.write(bytes);
    });
  }

  #read(text: string): boolean {
    this.#unread += text;
    if (!this.#isUpgraded) this.#readHandshake();
    while (this.#isUpgraded && this.#readFrame());
    const answer = this.#answer;
    const isWhole =
      answer.charCodeAt(answer.length - 1) === LF &&
      this.#waiting &&
      answer.startsWith(this.#waiting.lastLine, answer.lastIndexOf('\n', answer.length - 2) + 1);
    if (isWhole) {
      this.#answer = '';
      this.#waiting?.resolve(answer);
    }
    return true;
  }

  #readHandshake(): void {
    const end = this.#unread.indexOf('\r\n\r\n');
    if (end < 0) return;
    assert.match(this.#unread, /^HTTP\/1.1 101 /);
    this.#unread = this.#unread.slice(end + 4);
    this.#isUpgraded = true;
  }

  /** False if no whole frame has arrived. */
  #readFrame(): boolean {
    const text = this.#unread;
    const [first, short] = [text.charCodeAt(0), text.charCodeAt(1)];
    const start = short === LENGTH_16 ? 4 : 2;
    const end = start + (short === LENGTH_16 ? (text.charCodeAt(2) << 8) | text.charCodeAt(3) : short);
    if (!(end <= text.length)) return false;
    assert(short <= LENGTH_16);
    const payload = text.slice(start, end);
    this.#unread = text.slice(end);
    if (first === PING) this.#socket.write(frameOf(FINAL_PONG, Buffer.from(payload, 'latin1')));
    else if (!(first & CONTROL)) this.#answer += payload;
    return true;
  }
}
