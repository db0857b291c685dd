import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import { GatewayError, invalidRequest } from '../../../common/errors.js';
import { Sleeper } from '../../../common/sleeper.js';
import type { Limits } from '../../../config/settings.js';
import type { Gateway } from '../../../gateway.js';
import { holderUntilAnswered } from '../../http/body-holder.js';
import { compressWhole } from '../../http/compression.js';
import { contentLengthOf, LEMONADE_TYPE } from '../../http/media-types.js';
import { waitIn } from '../../http/prefer.js';
import { BYTES, content, noContent, problems, type TypedApp } from '../../http/schemas.js';
import { readWholeBody } from '../../http/whole-body.js';
import type { Forwarder } from '../../nodes/forward.js';
import { ACK_THRESHOLD_BYTES, WINDOW } from './counted-stream.js';
import type { ResumableStream, ResumableStreams } from './resumable-streams.js';

const schema = {
  tags: ['Tunnels'],
  operationId: 'resumeStream',
  summary: 'A `lemonade.v1` stream continued by POST, without its WebSocket. Every request is safe to retry',
  security: [],
  headers: Type.Object({
    'Lemonade-Resume': Type.String({ description: "The stream's token." }),
    'Lemonade-Offset': Type.Integer({ description: 'How many bytes the client sent before this body.' }),
    'Lemonade-Received': Type.Integer({
      description: 'How many bytes the client has received. The response starts there.',
    }),
    'Lemonade-End': Type.Optional(Type.Integer({ description: 'The total number of bytes that the client sends.' })),
    Prefer: Type.Optional(Type.String({ description: '`wait=SECONDS`' })),
  }),
  consumes: [LEMONADE_TYPE],
  body: BYTES,
  response: {
    200: content("The next bytes, with the gateway's own `Lemonade-Received` and `Lemonade-End`.", 'text/plain', BYTES),
    ...problems(400, 403, 408, 410, 413, 415, 502, 503),
  },
};

const endSchema = {
  tags: ['Tunnels'],
  operationId: 'endStream',
  summary: 'Ends a `lemonade.v1` stream for good',
  security: [],
  headers: Type.Pick(schema.headers, ['Lemonade-Resume']),
  response: { 204: noContent('Its connection is closed.'), ...problems(403, 410, 502, 503) },
};

function countIn({ headers }: FastifyRequest, name: string): number {
  const text = headers[name.toLowerCase()]?.toString() ?? '';
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw invalidRequest(`${name} must be a number of bytes.`);
}

function receive(request: FastifyRequest, { bytes }: ResumableStream, body: Buffer): void {
  const [offset, received] = [countIn(request, 'Lemonade-Offset'), countIn(request, 'Lemonade-Received')];
  bytes.acknowledge(received);
  bytes.receive(body, offset);
  if (request.headers['lemonade-end']) bytes.receiveEnd(countIn(request, 'Lemonade-End'));
}

async function answer(reply: FastifyReply, stream: ResumableStream, limits: Limits): Promise<FastifyReply> {
  const { request } = reply;
  const { bytes } = stream;
  const [offset, received] = [countIn(request, 'Lemonade-Offset'), countIn(request, 'Lemonade-Received')];
  // A request that a later one has superseded gets no bytes, because its range may already have been discarded.
  const pending = () =>
    received === bytes.acknowledged && !bytes.destroyed ? bytes.pendingFrom(received) : Buffer.alloc(0);
  if (received === bytes.acknowledged) {
    const sleeper = new Sleeper();
    const detach = stream.attach(sleeper.wakeUp);
    const hasUpdate =
      pending().length > 0 || bytes.total !== undefined || bytes.received - offset >= ACK_THRESHOLD_BYTES;
    bytes.on('update', sleeper.wakeUp);
    reply.raw.once('close', sleeper.wakeUp);
    if (!hasUpdate) await sleeper.sleep(waitIn(reply, limits) ?? 0);
    bytes.off('update', sleeper.wakeUp);
    detach();
  }
  reply.headers({
    'lemonade-received': bytes.received,
    ...(bytes.total !== undefined && { 'lemonade-end': bytes.total }),
  });
  const body = pending();
  if (stream.isDelivered) bytes.destroy();
  return reply.header('content-type', 'text/plain').send(await compressWhole(reply, body));
}

export function addResumeRoutes(
  app: TypedApp,
  streams: ResumableStreams,
  forwarder: Forwarder,
  gateway: Gateway,
): void {
  const { settings: limits, mail: services } = gateway;

  /** Finds the local stream. Undefined if the request was forwarded and answered by the stream's node. */
  async function find(reply: FastifyReply) {
    const token = reply.request.headers['lemonade-resume']?.toString() ?? '';
    reply.header('lemonade-mode', 'resumed');
    const { isAnswered, body } = await forwarder.forward(reply, {
      locate: () => streams.locate(token),
      isRepeatable: true,
    });
    return isAnswered ? undefined : { stream: streams.find(token), body };
  }

  /** The stream counts the bytes that it keeps, so the reservation ends before the long poll begins. */
  async function receiveUpload(reply: FastifyReply, stream: ResumableStream): Promise<void> {
    const { request } = reply;
    const { bytes, reservation } = await readWholeBody(
      request.raw,
      holderUntilAnswered(reply, { limits, services }, stream.owner),
      { length: contentLengthOf(request.headers), limit: 'maxLiteral', costOf: (size) => size },
    );
    reservation?.release();
    receive(request, stream, bytes);
  }

  app.post('/lemonade/resume', { schema }, async (request, reply) => {
    if ((contentLengthOf(request.headers) ?? Number.POSITIVE_INFINITY) > WINDOW) {
      throw new GatewayError('too_big', 'This body needs a Content-Length of up to 1 MiB.');
    }
    const found = await find(reply);
    if (!found) return reply;
    const { stream, body } = found;
    if (body) receive(request, stream, body);
    else await receiveUpload(reply, stream);
    return answer(reply, stream, limits);
  });

  app.delete('/lemonade/resume', { schema: endSchema }, async (_request, reply) => {
    const found = await find(reply);
    found?.stream.bytes.destroy();
    return found ? reply.code(204).send(null) : reply;
  });
}
