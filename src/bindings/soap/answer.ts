import type { FastifyReply } from 'fastify';
import { asGatewayError, type GatewayError } from '../../common/errors.js';
import type { Limits } from '../../config/settings.js';
import { element } from '../../xml/write.js';
import { compressWhole } from '../http/compression.js';
import { logFailure, STATUS_OF_ERROR } from '../http/problem.js';
import { StreamedAnswer } from '../http/streamed-answer.js';
import type { BufferedAnswer } from '../tunnel/replays.js';
import {
  ENVELOPE_END,
  EnvelopeError,
  envelopeStart,
  type FaultCode,
  fault,
  NAMESPACE,
  SOAP_12,
  type Version,
} from './envelope.js';
import type { ResponseWriter } from './vocabulary.js';

const RESP = `RESP xmlns="${NAMESPACE}"`;
// HTTP clients act on these themselves, so a fault keeps them.
const KEPT_STATUSES = [401, 403, 405, 413, 415, 429, 503];

const typeOf = ({ type }: Version): string => `${type}; charset=utf-8`;
const statusOf = (version: Version, code: FaultCode): number => (version === SOAP_12 && code === 'Sender' ? 400 : 500);

async function send(reply: FastifyReply, version: Version, status: number, content: string): Promise<FastifyReply> {
  const body = Buffer.from(envelopeStart(version) + content + ENVELOPE_END);
  return reply
    .code(status)
    .type(typeOf(version))
    .send(await compressWhole(reply, body));
}

export function sendFault(
  reply: FastifyReply,
  version: Version,
  error: GatewayError,
  responses = '',
): Promise<FastifyReply> {
  const status = STATUS_OF_ERROR[error.code];
  const code = error instanceof EnvelopeError ? error.fault : status < 500 ? 'Sender' : 'Receiver';
  const detail = element(`PROBLEM xmlns="${NAMESPACE}"`, error.code) + (responses && element(RESP, responses));
  return send(
    reply,
    version,
    KEPT_STATUSES.includes(status) ? status : statusOf(version, code),
    fault(version, code, error.message, detail),
  );
}

export function sendAnswer(
  reply: FastifyReply,
  version: Version,
  writer: ResponseWriter,
  { body, outcome }: BufferedAnswer,
): Promise<FastifyReply> {
  const responses = writer.write(body);
  const [last, { refusal }] = [writer.end(), writer];
  if (outcome.error) return sendFault(reply, version, outcome.error, responses + (refusal ? last : ''));
  const content = element(RESP, responses + last);
  if (!refusal && !outcome.refused) return send(reply, version, 200, content);
  const code = refusal?.isSenderFault === false ? 'Receiver' : 'Sender';
  return send(
    reply,
    version,
    statusOf(version, code),
    fault(version, code, refusal?.text ?? 'The command was refused.', content),
  );
}

/** A streamed SOAP response. The HTTP status is already sent, so a refusal shows only in the last element of `RESP`. */
export class StreamedEnvelope extends StreamedAnswer {
  readonly #log: FastifyReply['log'];
  #start: string;
  #isEnding = false;

  constructor(
    reply: FastifyReply,
    limits: Limits,
    version: Version,
    private readonly writer: ResponseWriter,
  ) {
    super(reply, limits, typeOf(version));
    this.#log = reply.log;
    this.#start = `${envelopeStart(version)}<${RESP}>`;
  }

  override finish(trailers?: Record<string, string>): void {
    this.write(Buffer.alloc(0), () => {
      this.#isEnding = true;
      this.write(Buffer.alloc(0));
      super.finish(trailers);
    });
  }

  override _writev(writes: { chunk: Buffer }[], done: () => void): void {
    try {
      const content = writes.map(({ chunk }) => this.writer.write(chunk)).join('');
      const end = this.#isEnding ? `${this.writer.end()}</RESP>${ENVELOPE_END}` : '';
      super._writev([{ chunk: Buffer.from(this.#start + content + end) }], done);
      this.#start = '';
    } catch (error) {
      logFailure(this.#log, asGatewayError(error));
      this.cut();
    }
  }
}
