import { PassThrough, Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import Type, { type TSchema } from 'typebox';
import { toJson } from '../../common/json.js';
import { type Progress, UNKNOWN_PROGRESS } from '../../imap/responses/progress.js';
import type { KeyOptions } from '../../mail/idempotency/keys.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { writeMailboxOnce } from '../account/idempotency.js';
import { abortAfterEnd } from '../http/compress-answers.js';
import { chooseType, JSON_TYPE, NDJSON_TYPE } from '../http/media-types.js';
import { logFailure, problemJson, toGatewayError } from '../http/problem.js';
import { sendStream } from '../http/send-stream.js';
import { ProgressLine } from './schemas/progress.js';
import { chooseListType, type List, type ListType, sendList } from './send-list.js';

export const PROGRESS = {
  progress: Type.Optional(
    Type.Boolean({ description: 'Answer in NDJSON, with `progress` lines while the server works.' }),
  ),
};

export const resultWithProgress = (result: TSchema & { description?: string }) => ({
  description: result.description,
  content: { [JSON_TYPE]: { schema: result }, [NDJSON_TYPE]: { schema: Type.Union([result, ProgressLine]) } },
});

const wantsProgress = ({ request }: FastifyReply): boolean =>
  (request.query as { progress?: boolean }).progress === true;

/**
 * Before the first progress line, a failure has its own HTTP status. After it, the error is sent as the last line, and
 * the response is aborted.
 */
async function sendWithProgress(
  reply: FastifyReply,
  ref: MailboxRef,
  work: (ref: MailboxRef) => Promise<List['batches']>,
): Promise<never> {
  const body = new PassThrough();
  let begin = (): void => {};
  const begun = new Promise<void>((resolve) => {
    begin = resolve;
  });
  const silence = setInterval(() => report(UNKNOWN_PROGRESS), ref.context.limits.progressInterval);
  function report(progress: Progress): void {
    silence.refresh();
    if (body.writable && !body.writableNeedDrain) body.write(`${toJson({ progress })}\n`);
    begin();
  }
  const working = work({ ...ref, context: { ...ref.context, onProgress: report } }).finally(() =>
    clearInterval(silence),
  );
  await Promise.race([begun, working]);

  async function* lines(): AsyncGenerator<string> {
    for await (const batch of await working) if (batch.length > 0) yield `${batch.join('\n')}\n`;
  }
  function fail(thrown: unknown): void {
    const error = toGatewayError(thrown);
    logFailure(reply.log, error);
    abortAfterEnd(reply, body);
    body.end(`{"error":${problemJson(error)}}\n`);
  }
  const source = Readable.from(lines(), { objectMode: false });
  source.on('error', fail).pipe(body.on('close', () => source.destroy()));
  return sendStream(reply.type(`${NDJSON_TYPE}; charset=utf-8`).header('x-accel-buffering', 'no'), body);
}

/** For a bulk write, which is made once for its `Idempotency-Key`. */
export async function sendResult(
  reply: FastifyReply,
  given: MailboxRef,
  write: (ref: MailboxRef) => Promise<object>,
  options?: KeyOptions,
): Promise<never> {
  const work = async (ref: MailboxRef) => toJson(await writeMailboxOnce(reply, ref, write, options));
  if (!wantsProgress(reply)) return reply.type(JSON_TYPE).send(`${await work(given)}\n`) as never;
  chooseType(reply, [NDJSON_TYPE]);
  return sendWithProgress(reply, given, async (ref) => [[await work(ref)]]);
}

/** With progress lines, the headers may be sent before `paging` is known, so it goes in the last line. */
export async function sendListing(
  reply: FastifyReply,
  ref: MailboxRef,
  work: (ref: MailboxRef, type: ListType) => Promise<List>,
): Promise<never> {
  if (!wantsProgress(reply)) {
    const type = chooseListType(reply);
    return sendList(reply, type, await work(ref, type));
  }
  const type = chooseType(reply, [NDJSON_TYPE]);
  return sendWithProgress(reply, ref, async (withProgress) => {
    const { batches, paging } = await work(withProgress, type);
    return (async function* () {
      yield* batches;
      if (paging) yield [toJson({ page: paging })];
    })();
  });
}
