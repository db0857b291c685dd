import type { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { asGatewayError } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import type { TunnelRequest } from '../../session-tunnels/tunnels.js';
import type { OpenStreams } from '../http/open-streams.js';
import { logFailure } from '../http/problem.js';
import { StreamedAnswer } from '../http/streamed-answer.js';

/** Persistent mode (binding draft, section 2.1.2): commands and responses stream concurrently in one HTTP exchange. */
export async function servePersistent(
  { tunnels, settings }: Gateway,
  streams: OpenStreams,
  reply: FastifyReply,
  client: TunnelRequest,
  name: string,
  input: Readable,
): Promise<FastifyReply> {
  const named = client.token === undefined ? undefined : await tunnels.acquireNamed(client, name, true);
  await named?.beforeStreaming().catch((error) => {
    named.release();
    throw error;
  });
  const handle = named ?? (await tunnels.openDedicated(client));
  const { tunnel } = handle;
  const output = new StreamedAnswer(reply, settings);
  const heartbeat = setInterval(() => tunnel.heartbeat(), settings.heartbeatInterval);
  const served = handle.serve({ mode: 'persistent', input, output });
  const unregister = streams.add(tunnel);

  const failure = await served.then(({ error }) => error, asGatewayError);
  const failed = failure !== undefined && !tunnel.isOpen;
  clearInterval(heartbeat);
  unregister();
  handle.release();
  if (failure) logFailure(reply.log, failure);
  // A stream that was cut short must not end as if its commands were done.
  if (failed) output.abort();
  else output.finish();
  return reply;
}
