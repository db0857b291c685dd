import type { FastifyReply } from 'fastify';
import { invalidRequest } from '../../../common/errors.js';
import type { Limits } from '../../../config/settings.js';
import { StreamedAnswer } from '../../http/streamed-answer.js';
import { ACK_THRESHOLD_BYTES } from './counted-stream.js';
import { type Channel, MessageLink } from './message-link.js';
import type { ResumableStream } from './resumable-streams.js';

// Frame layout: type (1 byte), length (3 bytes, big-endian), payload.
const [BINARY, TEXT] = [0, 1];
const HEADER_BYTES = 4;

function frameOf(message: string | Buffer): Buffer {
  const frame = Buffer.concat([
    Buffer.alloc(HEADER_BYTES),
    typeof message === 'string' ? Buffer.from(message) : message,
  ]);
  frame[0] = typeof message === 'string' ? TEXT : BINARY;
  frame.writeUIntBE(frame.length - HEADER_BYTES, 1, 3);
  return frame;
}

/** The messages of `lemonade.v1`, framed in the two bodies of a persistent request. */
export function serveOverChunked(reply: FastifyReply, stream: ResumableStream, limits: Limits): void {
  const [input, output] = [reply.request.raw, new StreamedAnswer(reply, limits)];
  const channel: Channel = {
    send: (message) => void (output.writable && output.write(frameOf(message))),
    backlog: () => output.writableLength,
    // The request body may never end, so the connection cannot be reused.
    close: () => output.abort(),
    destroy: () => reply.raw.destroy(),
  };
  const link = new MessageLink(channel, stream, false);
  const idleTimer = setTimeout(channel.destroy, limits.heartbeatInterval + limits.clientTimeout).unref();
  output.once('close', () => {
    clearTimeout(idleTimer);
    link.onChannelClosed(false);
  });

  let unread: Buffer = Buffer.alloc(0);
  input.once('end', () => link.endStream());
  input.on('data', (chunk: Buffer) => {
    if (stream.bytes.destroyed) return;
    idleTimer.refresh();
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= HEADER_BYTES) {
      const [kind, length] = [unread.readUInt8(0), unread.readUIntBE(1, 3)];
      if (kind > TEXT || length > ACK_THRESHOLD_BYTES) return link.endStream(invalidRequest('A frame is malformed.'));
      if (unread.length < HEADER_BYTES + length) return;
      link.receive(unread.subarray(HEADER_BYTES, HEADER_BYTES + length), kind === BINARY);
      unread = unread.subarray(HEADER_BYTES + length);
    }
  });
}
