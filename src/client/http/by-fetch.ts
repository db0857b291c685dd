import { KiB } from '../bytes.js';
import { onAbort } from '../time.js';
import type { Body, Exchange, OnProgress, OutgoingRequest, RawAnswer } from './exchange.js';
import { isDuplex, type Runtime } from './runtime.js';

const CHUNK_BYTES = 64 * KiB;

const isIterator = (body: Body | undefined): body is AsyncIterator<Uint8Array> => 'next' in Object(body);

function streamOf(source: AsyncIterator<Uint8Array>, exchange: Exchange): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller) {
      exchange.stopTimer();
      const { value, done } = await source.next();
      if (!exchange.signal.aborted) exchange.restartTimer();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  });
}

async function* counted(blob: Blob, onProgress: OnProgress): AsyncGenerator<Uint8Array> {
  for (let start = 0; start < blob.size; start += CHUNK_BYTES) {
    yield new Uint8Array(await blob.slice(start, start + CHUNK_BYTES).arrayBuffer());
    onProgress(Math.min(start + CHUNK_BYTES, blob.size), blob.size);
  }
}

/** Wraps the body to report upload progress. A Blob is streamed; any other body is buffered first. */
async function withProgress({ body, headers }: OutgoingRequest, onProgress: OnProgress) {
  const encoded = body instanceof Blob ? undefined : new Response(body as RequestInit['body']);
  const type = headers['content-type'] ?? encoded?.headers.get('content-type') ?? '';
  const blob = (await encoded?.blob()) ?? (body as Blob);
  return {
    body: counted(blob, onProgress),
    headers: { ...headers, 'content-type': type, 'content-length': `${blob.size}` },
  };
}

export async function sendByFetch(runtime: Runtime, outgoing: OutgoingRequest, exchange: Exchange): Promise<RawAnswer> {
  const { method, url, cookies, onUploadProgress, onDownloadProgress } = outgoing;
  const canCount = onUploadProgress && outgoing.body && isDuplex(runtime);
  const { body, headers } = canCount ? await withProgress(outgoing, onUploadProgress) : outgoing;
  const { fetch } = runtime;
  const response = await fetch(url, {
    method,
    headers,
    signal: exchange.signal,
    credentials: cookies ? 'include' : 'omit',
    ...(isIterator(body) ? { body: streamOf(body, exchange), duplex: 'half' } : { body }),
    // Without these options, Node's fetch keeps a copy of the whole request body.
    ...(body && isDuplex(runtime) && { redirect: 'error', window: null }),
  } as RequestInit);

  const reader = response.body?.getReader?.();
  // Node's fetch ignores its signal once the request has been garbage-collected. The caller already has the abort reason.
  onAbort(exchange.signal, () => void reader?.cancel().catch(() => {}));
  const header = (name: string) => response.headers.get(name);
  const total = (!header('content-encoding') && Number(header('content-length'))) || undefined;
  let [loaded, isRead] = [0, false];
  async function nextChunk(): Promise<Uint8Array | undefined> {
    const chunk = reader
      ? (await reader.read()).value
      : isRead
        ? undefined
        : new Uint8Array(await response.arrayBuffer());
    isRead = true;
    loaded += chunk?.length ?? 0;
    if (chunk) onDownloadProgress?.(loaded, total);
    return chunk;
  }
  return { status: response.status, header, nextChunk };
}
