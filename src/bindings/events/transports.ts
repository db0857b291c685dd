import type { FastifyBaseLogger, FastifyReply } from 'fastify';
import type { WebSocket } from 'ws';
import { asGatewayError, type GatewayError, hasCode } from '../../common/errors.js';
import { toJson } from '../../common/json.js';
import { withJitter } from '../../common/sleeper.js';
import { SECOND } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';
import type { IdentifiedEvent, UpstreamEvent } from '../../mail/watch/events.js';
import type { Feed } from '../../mail/watch/feed.js';
import { logFailure, STATUS_OF_ERROR } from '../http/problem.js';
import { StreamedAnswer } from '../http/streamed-answer.js';
import { splitLargeMessages } from '../http/websocket-splitter.js';
import { closeWebSocket, keepAlive } from '../http/websockets.js';
import { EVENT_STREAM_TYPE } from './schemas.js';

type StreamEvent = IdentifiedEvent | UpstreamEvent;

/** Sends event batches one at a time. An empty batch is a heartbeat. Returns the error that ended the feed. */
async function pump(
  feed: Feed,
  limits: Limits,
  send: (events: StreamEvent[], done: () => void) => void,
): Promise<GatewayError> {
  try {
    for (;;) {
      const events = [...(await feed.next(limits.heartbeatInterval)), ...feed.takeUpstreamEvents()];
      await new Promise<void>((resolve, reject) => {
        const stalled = () =>
          reject(limitError('client_timeout', 'The client stopped reading', limits, 'clientTimeout'));
        const timer = setTimeout(stalled, limits.clientTimeout).unref();
        send(events, () => resolve(clearTimeout(timer)));
      });
    }
  } catch (error) {
    return asGatewayError(error);
  }
}

/** One event in the text/event-stream format (WHATWG HTML, "Server-sent events"). */
const asServerEvent = ({ id, type, ...data }: StreamEvent): string =>
  `id: ${id}\nevent: ${type}\ndata: ${toJson(data)}\n\n`;

export async function sendServerEvents(reply: FastifyReply, feed: Feed, limits: Limits): Promise<never> {
  const output = new StreamedAnswer(reply, limits, EVENT_STREAM_TYPE);
  // Write errors are ignored: the response then closes, which ends the feed and `pump`.
  output.on('error', () => {}).write(`retry: ${withJitter(3 * SECOND, 3 / 4)}\n\n`);
  const reason = await pump(feed, limits, (events, done) =>
    output.write(events.map(asServerEvent).join('') || ':\n\n', done),
  );
  logFailure(reply.log, reason);
  // An EventSource reconnects by itself, and gets any lasting error as that request's HTTP status.
  if (reason.code === 'client_timeout') reply.raw.destroy();
  else output.finish();
  return reply as never;
}

/** An EventSource never reconnects after a status other than 200, so a transient error is sent as an empty stream. */
export function sendReconnectHint(reply: FastifyReply, thrown: unknown): void {
  const error = asGatewayError(thrown);
  if (STATUS_OF_ERROR[error.code] < 502) throw thrown;
  logFailure(reply.log, error);
  const retryMs = Math.max(withJitter(6 * SECOND, 3 / 4), (error.facts.retryAfterSeconds ?? 0) * SECOND);
  reply.type(EVENT_STREAM_TYPE).send(`: ${error.code}\nretry: ${retryMs}\n\n`);
}

export async function sendOverWebSocket(
  socket: WebSocket,
  feed: Feed,
  log: FastifyBaseLogger,
  limits: Limits,
): Promise<void> {
  keepAlive(socket, limits);
  // Clients must not send messages on this socket. A large one ends it at its first bytes.
  splitLargeMessages(socket, limits, { keepsText: false });
  socket.once('message', () => socket.terminate());
  const reason = await pump(feed, limits, (events, done) => {
    for (const event of events) socket.send(toJson(event), event === events.at(-1) ? done : undefined);
    if (events.length === 0) done();
  });
  logFailure(log, reason);
  closeWebSocket(socket, reason);
}

export async function answerPoll(feed: Feed, timeoutMs: number): Promise<never> {
  const events = await feed.next(timeoutMs, 'poll').catch((error) => {
    // A shutdown ends the poll normally. The client's next poll continues from `lastEventId`.
    if (!hasCode(error, 'shutting_down')) throw error;
    return [];
  });
  return { events, lastEventId: events.at(-1)?.id ?? feed.topic.id } as never;
}
