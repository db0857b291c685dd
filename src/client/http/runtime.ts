// Minimal interfaces, so that every runtime's WebSocket and XMLHttpRequest satisfy them.

export interface Socket {
  binaryType: string;
  send(message: string | Uint8Array<ArrayBuffer>): void;
  close(code?: number): void;
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void;
  addEventListener(type: 'close' | 'error', listener: (event: object) => void): void;
}

type ProgressListener = (event: { loaded: number; total: number }) => void;

export interface Xhr {
  readonly status: number;
  readonly response: unknown;
  readonly upload: { addEventListener(type: 'progress', listener: ProgressListener): void };
  responseType: string;
  withCredentials: boolean;
  open(method: string, url: string): void;
  setRequestHeader(name: string, value: string): void;
  getResponseHeader(name: string): string | null;
  send(body: never): void;
  abort(): void;
  addEventListener(type: 'progress' | 'loadend', listener: ProgressListener): void;
}

export interface Runtime {
  fetch: typeof fetch;
  WebSocket?: new (url: string, protocols: string[]) => Socket;
  /** Used for progress events that `fetch` cannot report. */
  XMLHttpRequest?: new () => Xhr;
  /** Whether `fetch` streams response bodies. React Native's does not. */
  streams: boolean;
}

const globals = globalThis as unknown as Runtime & {
  process?: { versions?: { node?: string } };
  location?: { origin: string };
};

export const ownOrigin = (): string => globals.location?.origin ?? '';

/**
 * Whether `fetch` is full-duplex. Browsers read no response until the request is sent, and cannot stream a request over
 * HTTP/1.1.
 */
export const isDuplex = ({ streams }: Runtime): boolean =>
  streams && Boolean(globals.process?.versions?.node) && !('document' in globals);

export const runtimeWith = (given: Partial<Runtime>): Runtime => ({
  fetch: given.fetch ?? ((url, options) => fetch(url, options)),
  WebSocket: given.WebSocket ?? globals.WebSocket,
  XMLHttpRequest: given.XMLHttpRequest ?? globals.XMLHttpRequest,
  streams: given.streams ?? (typeof Response !== 'undefined' && 'body' in Response.prototype),
});
