import type { Exchange, OnProgress, OutgoingRequest, RawAnswer } from './exchange.js';
import type { Xhr } from './runtime.js';

export function sendByXhr(request: Xhr, outgoing: OutgoingRequest, exchange: Exchange): Promise<RawAnswer> {
  const report = (listener: OnProgress | undefined) => (event: { loaded: number; total: number }) => {
    exchange.restartTimer();
    listener?.(event.loaded, event.total || undefined);
  };
  request.open(outgoing.method, outgoing.url);
  request.responseType = 'arraybuffer';
  request.withCredentials = Boolean(outgoing.cookies);
  for (const [name, value] of Object.entries(outgoing.headers)) request.setRequestHeader(name, value);
  request.upload.addEventListener('progress', report(outgoing.onUploadProgress));
  request.addEventListener('progress', report(outgoing.onDownloadProgress));
  exchange.signal.addEventListener('abort', () => request.abort());

  return new Promise((resolve, reject) => {
    request.addEventListener('loadend', () => {
      const { status } = request;
      if (status === 0) return reject(new Error('the request failed'));
      const chunks = [new Uint8Array(request.response as ArrayBuffer)];
      resolve({ status, header: (name) => request.getResponseHeader(name), nextChunk: async () => chunks.pop() });
    });
    request.send(outgoing.body as never);
  });
}
