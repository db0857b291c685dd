import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import type { Allowance } from '../../common/allowance.js';
import { asGatewayError, clientVanished, GatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import type { Limits } from '../../config/settings.js';
import type { Gateway } from '../../gateway.js';
import type { NamedTunnelHandle, TunnelRequest } from '../../session-tunnels/tunnels.js';
import { sessionEnded } from '../../sessions/sessions.js';
import { hashOfToken } from '../../store/sealer.js';
import { LongPoll } from '../../tunnel/imap/long-poll.js';
import { lossNotice } from '../../tunnel/open.js';
import type { Outcome } from '../../tunnel/types.js';
import { limitStall } from '../http/common-hooks.js';
import { compressWhole } from '../http/compression.js';
import { awaitsContinue } from '../http/expect-continue.js';
import { ownBearerOf, setSessionCookie, tokenOf } from '../http/identity.js';
import type { OpenStreams } from '../http/open-streams.js';
import { waitIn } from '../http/prefer.js';
import { logFailure, STATUS_OF_ERROR, setErrorStatus } from '../http/problem.js';
import { StreamedAnswer } from '../http/streamed-answer.js';
import type { BatchInput } from './batch-input.js';
import { HeldAnswer, type Streaming } from './held-answer.js';
import { type BufferedAnswer, Replays } from './replays.js';

/** The status as the binding draft defines it (section 2.1), where 100 means a continuation request. */
function statusOf({ error, awaitsData, refused }: Outcome): number {
  if (awaitsData) return 100;
  if (error) return STATUS_OF_ERROR[error.code];
  return refused ? 500 : 200;
}

/**
 * Scripts cannot read Set-Cookie, so the token also goes in `Lemonade-Token`. A client that sent the cookie does not
 * get that header, which keeps the cookie HttpOnly.
 */
function setSession(reply: FastifyReply, token: string | null): void {
  const { request } = reply;
  setSessionCookie(reply, token);
  if (tokenOf(request) === ownBearerOf(request)) reply.header('lemonade-token', token ?? '');
}

function streamingFor(reply: FastifyReply, handle: NamedTunnelHandle, batch: Batch, limits: Limits): Streaming {
  const { input, translation } = batch;
  const { tunnel } = handle;
  return {
    isPossible: () => tunnel.isLoggedIn && reply.request.raw.complete,
    async begin() {
      try {
        // A login may still follow, and its cookie must be in the headers.
        if (!tunnel.isLoggedIn)
          throw new GatewayError('too_big', 'Before login, a response is limited to 1 MiB, or less under load.');
        await input.completeUpload();
        await handle.beforeStreaming();
        if (reply.raw.destroyed) throw clientVanished();
      } catch (error) {
        tunnel.close(asGatewayError(error));
        return undefined;
      }
      if (handle.cookie !== undefined) setSession(reply, handle.cookie);
      // HTTP/1.0, which nginx speaks to its upstreams by default, has no trailers.
      if (reply.request.raw.httpVersion === '1.1') reply.header('trailer', 'Lemonade-Status');
      return translation?.stream() ?? new StreamedAnswer(reply, limits);
    },
  };
}

async function sendBuffered(
  reply: FastifyReply,
  answer: BufferedAnswer,
  { translation }: Batch,
): Promise<FastifyReply> {
  const { body, outcome, cookie } = answer;
  const status = statusOf(outcome);
  if (cookie !== undefined) setSession(reply, cookie);
  if (outcome.error) setErrorStatus(reply, outcome.error).header('lemonade-error', outcome.error.code);
  if (translation) return translation.send(answer);
  // HTTP clients never take 100 as a final status.
  reply.code(status === 100 ? 202 : status).header('lemonade-status', status);
  return reply.header('content-type', 'text/plain').send(await compressWhole(reply, body));
}

/** Adapts the tunnel for a client that uses another syntax, such as SOAP. */
export interface Translation {
  /** Whether the input answers a continuation request. Data must never run as a command, or the reverse. */
  isData: boolean;
  /** Sent in a second turn, if the first ends in a continuation. */
  followUp?: Buffer;
  send(answer: BufferedAnswer): Promise<FastifyReply>;
  stream(): StreamedAnswer;
}

export interface Batch extends TunnelRequest {
  name: string;
  input: BatchInput;
  translation?: Translation;
}

async function runTurns(
  handle: NamedTunnelHandle,
  { input, translation }: Batch,
  output: HeldAnswer,
): Promise<Outcome> {
  const { isData, followUp } = translation ?? {};
  if (isData !== undefined && isData !== handle.tunnel.awaitsData) {
    throw invalidRequest(
      isData ? 'No command is waiting for data.' : 'A command is waiting for its data. Send the data, or * to cancel.',
    );
  }
  const outcome = await handle.serve({ mode: 'in-response', input: input.flow(), inputLength: input.length, output });
  if (!followUp || !outcome.awaitsData) return outcome;
  const data = Readable.from([followUp], { objectMode: false });
  return handle.serve({ mode: 'in-response', input: data, inputLength: followUp.length, output });
}

/** In-response mode (binding draft, section 2.1.1): one batch of commands in, and all of their responses out. */
export class InResponse {
  readonly #replays: Replays;

  constructor(
    private readonly gateway: Gateway,
    private readonly streams: OpenStreams,
  ) {
    this.#replays = new Replays(gateway.settings.resumeTimeout);
  }

  async serve(reply: FastifyReply, batch: Batch): Promise<FastifyReply> {
    const held = batch.input.buffers.inMemory();
    try {
      const answer = await this.#runOnce(reply, batch, held).finally(() => batch.input.destroy());
      return await (answer ? sendBuffered(reply, answer, batch) : reply);
    } finally {
      held.resize(0);
    }
  }

  /** Call before reading a whole body. It refuses an ended session while the client still waits for `100 Continue`. */
  async checkBeforeUpload({ request }: FastifyReply, batch: Pick<Batch, 'token' | 'name' | 'sequence'>): Promise<void> {
    const { token, name, sequence } = batch;
    if (token === undefined || !awaitsContinue(request.raw)) return;
    if (!this.#replays.has(hashOfToken(token) + name, sequence)) await this.gateway.sessions.find(token);
  }

  /**
   * A request with `Lemonade-Sequence` runs only once its whole body has arrived, so an interrupted upload is safe to
   * retry.
   */
  async #runOnce(reply: FastifyReply, batch: Batch, held: Allowance): Promise<BufferedAnswer | undefined> {
    const { token, name, sequence, input } = batch;
    if (token === undefined || sequence === undefined) return this.#run(reply, batch, held);
    await this.checkBeforeUpload(reply, batch);
    const isLoggedIn = this.gateway.sessions.findLocal(token)?.isLoggedIn;
    await input.completeUpload(isLoggedIn ? 'maxLiteral' : 'maxJsonBody');
    const answer = await this.#replays.once(hashOfToken(token) + name, sequence, input.buffers, (endPoll) =>
      this.#run(reply, batch, held, endPoll),
    );
    if (answer?.isRevoked?.()) throw sessionEnded();
    return answer;
  }

  /** Undefined if the answer was streamed. */
  async #run(
    reply: FastifyReply,
    batch: Batch,
    held: Allowance,
    endPoll?: AbortSignal,
  ): Promise<BufferedAnswer | undefined> {
    const { tunnels, settings } = this.gateway;
    const { input, sequence } = batch;
    let handle: NamedTunnelHandle;
    try {
      handle = await tunnels.acquireNamed(batch, batch.name, false);
    } catch (error) {
      if (!hasCode(error, 'mailbox_closed')) throw error;
      return {
        body: lossNotice(batch.protocol, error),
        outcome: { error, refused: true, awaitsData: false },
      };
    }

    const { tunnel } = handle;
    const mayWait = batch.protocol === 'imap' && input.length === 0 && tunnel.isLoggedIn && !tunnel.awaitsData;
    const wait = mayWait ? waitIn(reply, settings) : undefined;
    const output = new HeldAnswer(
      streamingFor(reply, handle, batch, settings),
      held,
      sequence !== undefined || wait !== undefined,
    );
    // A response that can be replayed is completed even if the client disconnects.
    const onClientGone = () => (sequence === undefined || output.isStreaming) && output.destroy();
    reply.raw.once('close', onClientGone);
    if (reply.raw.destroyed) onClientGone();
    let outcome: Outcome;
    try {
      outcome = await (wait === undefined
        ? runTurns(handle, batch, output)
        : this.#longPoll(handle, new LongPoll(output, wait, settings.maxResponseLine), endPoll));
    } catch (error) {
      if (hasCode(error, 'upstream_closed') && !output.isStreaming) throw error;
      outcome = { error: asGatewayError(error), refused: true, awaitsData: false };
    } finally {
      handle.release();
    }

    const failed = outcome.error !== undefined && !tunnel.isOpen;
    if (outcome.error) logFailure(reply.log, outcome.error);
    // The tunnel's stall timer has stopped, and a streamed response finishes only as the client reads it.
    if (!reply.raw.destroyed) limitStall(reply.raw, settings);
    const answer = await output.settle();
    if (Buffer.isBuffer(answer)) {
      const { cookie } = handle;
      return { body: answer, outcome, cookie, isRevoked: () => cookie !== null && handle.cookie === null };
    }
    if (failed) answer.abort();
    else answer.finish({ 'Lemonade-Status': String(statusOf(outcome)) });
    return undefined;
  }

  async #longPoll(handle: NamedTunnelHandle, poll: LongPoll, endPoll: AbortSignal | undefined): Promise<Outcome> {
    handle.onContention(poll.stop);
    if (endPoll?.aborted) poll.stop();
    else endPoll?.addEventListener('abort', poll.stop);
    const unregister = this.streams.add({ isIdle: true, close: poll.stop });
    const outcome = await handle.serve({ mode: 'persistent', input: poll.input, output: poll }).finally(() => {
      unregister();
      endPoll?.removeEventListener('abort', poll.stop);
      poll.stop();
    });
    // A server without IDLE refuses the gateway's own IDLE, which is not a failure of the client's request.
    return { ...outcome, refused: false };
  }
}
