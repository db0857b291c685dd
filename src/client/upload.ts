import { base64, KiB } from './bytes.js';
import { hasCode, isTransient, LemonadeError } from './errors.js';
import type { Answer } from './http/answer.js';
import type { Call, Gateway, RequestOptions } from './http/gateway.js';
import { retrying, SECOND } from './time.js';

// A client for tus 1.0.0 (https://tus.io/protocols/resumable-upload).

export interface UploadOptions extends Pick<RequestOptions, 'signal' | 'headers'> {
  /** By default, the File's name. */
  filename?: string;
  /** By default, the Blob's type. Without one, the gateway guesses it from the file name. */
  type?: string;
  /** `loaded` goes back if bytes were lost. */
  onProgress?(loaded: number, total: number): void;
  /** Called with each failure after which the upload goes on. */
  onRetry?(reason: LemonadeError): void;
  /** Gives the `href` for `resume`. With either option, an upload that fails or is aborted is not deleted. */
  onCreated?(href: string): void;
  /** The `href` of an earlier upload of the same file, to continue it. */
  resume?: string;
}

/** An attachment for `sendMail` and the drafts, as it is. */
export interface Uploaded {
  href: string;
  filename?: string;
  type?: string;
}

export type UploadSource = Blob | Uint8Array | ArrayBuffer;

const TUS_TYPE = 'application/offset+octet-stream';
const MIN_CHUNK_BYTES = 16 * KiB;
// nginx's default limit on a request body.
const MAX_CHUNK_BYTES = KiB * KiB;
// Chunks shrink until they take less than this, so a silence of TIMEOUT_MS means a dead link and not a slow one.
const QUICK_CHUNK_MS = 5 * SECOND;
const TIMEOUT_MS = 30 * SECOND;
const MAX_CREATIONS = 4;

async function send(gateway: Gateway, method: string, url: string, call: Call) {
  const headers = { ...call.headers, 'tus-resumable': '1.0.0' };
  return (await gateway.send(method, url, { ...call, headers })).checked();
}

const urlOf = (gateway: Gateway, href: string): string => gateway.resolve(href, '/uploads/');

/** An upload that is already gone is no error. */
export async function deleteUpload(gateway: Gateway, href: string, options: RequestOptions = {}): Promise<void> {
  try {
    await (await send(gateway, 'DELETE', urlOf(gateway, href), options)).json();
  } catch (error) {
    if (!hasCode(error, 'upload_not_found')) throw error;
  }
}

/** A chunk is read before it is sent, since `fetch` reports a file that cannot be read as a network error. */
async function readChunk(source: Blob | Uint8Array, start: number, end: number): Promise<Blob | Uint8Array> {
  if (ArrayBuffer.isView(source)) return source.subarray(start, end);
  // React Native's Blob has no `arrayBuffer`, and its type may replace the request's Content-Type.
  const slice = source.slice(start, end, TUS_TYPE);
  if (!slice.arrayBuffer) return slice;
  const bytes = await slice.arrayBuffer().catch(() => undefined);
  if (bytes?.byteLength === end - start) return new Uint8Array(bytes);
  throw new LemonadeError('file_unreadable', 'The file cannot be read. It may have changed since it was chosen.');
}

class Upload {
  href: string | undefined;
  readonly #size: number;
  #offset = 0;
  #lastOffset = 0;
  #chunkBytes = MAX_CHUNK_BYTES / 4;
  #creations = 0;
  #key: string | undefined;

  constructor(
    private readonly gateway: Gateway,
    private readonly source: Blob | Uint8Array,
    private readonly metadata: string,
    private readonly options: UploadOptions,
  ) {
    this.#size = ArrayBuffer.isView(source) ? source.length : source.size;
    this.href = options.resume;
  }

  /** One try to send all that is missing. Returns the href. */
  async attempt(resetBackOff: () => void): Promise<string> {
    if (this.href) await this.#findOffset(this.href);
    const href = this.href ?? (await this.#create());
    for (;;) {
      const offset = this.#offset;
      if (offset > this.#lastOffset) resetBackOff();
      this.#lastOffset = offset;
      this.options.onProgress?.(offset, this.#size);
      if (offset === this.#size) return href;
      await this.#sendChunk(href, offset);
    }
  }

  mayRetry(error: unknown): boolean {
    if (hasCode(error, 'upload_not_found')) return this.#creations < MAX_CREATIONS;
    // The first answer to this key is lost for good.
    if (hasCode(error, 'outcome_unknown')) this.#key = undefined;
    return isTransient(error) || hasCode(error, 'conflict', 'incomplete_upload', 'outcome_unknown');
  }

  async #create(): Promise<string> {
    // With a key, a lost answer leaves no second upload to count against the account's limits.
    this.#key ??= `upload-${Date.now()}-${Math.random()}`;
    const headers = {
      'upload-length': `${this.#size}`,
      'idempotency-key': this.#key,
      ...(this.metadata && { 'upload-metadata': this.metadata }),
    };
    const answer = await this.#send('POST', this.gateway.urlOf('/uploads'), { headers });
    const { href } = await answer.json<{ href: string }>();
    [this.href, this.#offset, this.#key] = [href, 0, undefined];
    this.#creations++;
    this.options.onCreated?.(href);
    return href;
  }

  /** Forgets the href if the upload is gone, or is that of another file. */
  async #findOffset(href: string): Promise<void> {
    try {
      // The answer to a real HEAD could not carry an error's code.
      const headers = { 'x-http-method-override': 'HEAD' };
      const answer = await this.#send('POST', urlOf(this.gateway, href), { headers });
      this.#offset = await offsetIn(answer, 0, Number.POSITIVE_INFINITY);
      const [length, metadata] = [answer.header('upload-length'), answer.header('upload-metadata') ?? ''];
      const isSameFile = length === `${this.#size}` && metadata === this.metadata;
      if (this.#creations === 0 && !isSameFile) this.href = undefined;
    } catch (error) {
      if (!hasCode(error, 'upload_not_found') || this.#creations >= MAX_CREATIONS) throw error;
      this.href = undefined;
    }
  }

  async #sendChunk(href: string, offset: number): Promise<void> {
    const { onProgress } = this.options;
    const [bytes, began] = [this.#chunkBytes, Date.now()];
    const end = Math.min(offset + bytes, this.#size);
    // The next chunk is smaller unless this one goes well. A proxy that buffers loses all of a chunk that is cut.
    this.#chunkBytes = Math.max(MIN_CHUNK_BYTES, bytes / 2);
    const answer = await this.#send('PATCH', urlOf(this.gateway, href), {
      headers: { 'content-type': TUS_TYPE, 'upload-offset': `${offset}` },
      body: await readChunk(this.source, offset, end),
      onUploadProgress: onProgress && ((loaded) => onProgress(offset + loaded, this.#size)),
    });
    this.#offset = await offsetIn(answer, offset + 1, end);
    if (Date.now() - began < QUICK_CHUNK_MS) this.#chunkBytes = Math.min(MAX_CHUNK_BYTES, bytes * 2);
  }

  #send(method: string, url: string, call: Call): Promise<Answer> {
    const { gateway, options } = this;
    const headers = { ...options.headers, ...call.headers };
    const timeoutMs = gateway.options.timeout ?? TIMEOUT_MS;
    return send(gateway, method, url, { ...call, headers, signal: options.signal, timeoutMs, extraMs: 0 });
  }
}

async function offsetIn(answer: Answer, min: number, max: number): Promise<number> {
  const offset = Number(answer.header('upload-offset') ?? Number.NaN);
  if (!(offset >= min && offset <= max)) throw await answer.failure();
  await answer.bytes();
  return offset;
}

/** Uploads a file. It continues after a cut, and starts again if the gateway has lost the upload. */
export async function upload(gateway: Gateway, file: UploadSource, options: UploadOptions = {}): Promise<Uploaded> {
  const { name, type: ownType, lastModified } = Object(file) as { name?: string; type?: string; lastModified?: number };
  if (!['size', 'byteLength'].some((key) => key in Object(file)))
    throw new LemonadeError('invalid_request', 'An upload must be a Blob, a Uint8Array or an ArrayBuffer.');
  const { filename = name, type = ownType, signal, headers, onRetry } = options;
  // `modified` keeps `resume` from joining two versions of a file.
  const metadata = Object.entries({ filename, filetype: type, modified: lastModified })
    .flatMap(([key, value]) => (value ? `${key} ${base64(`${value}`)}` : []))
    .join();
  const source = 'size' in file || ArrayBuffer.isView(file) ? file : new Uint8Array(file);
  const running = new Upload(gateway, source, metadata, options);

  function mayRetry(error: unknown): boolean {
    if (signal?.aborted || !running.mayRetry(error)) return false;
    onRetry?.(error as LemonadeError);
    return true;
  }

  try {
    const href = await retrying((resetBackOff) => running.attempt(resetBackOff), signal, mayRetry);
    return { href, ...(filename && { filename }), ...(type && { type }) };
  } catch (error) {
    // Best effort, and not awaited: if this fails, the upload expires.
    if (running.href && !options.onCreated && !options.resume)
      deleteUpload(gateway, running.href, { headers }).catch(() => {});
    throw error;
  }
}
