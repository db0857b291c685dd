import type { IncomingMessage } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import type { BufferShare } from '../../common/allowance.js';
import { Spool } from '../../common/spool.js';
import type { Gateway } from '../../gateway.js';
import { contentLengthOf } from '../http/media-types.js';
import { readUpload } from '../http/upload.js';

/** The body of an in-response request, as the tunnel reads it. */
export class BatchInput extends PassThrough {
  readonly length: number | undefined;
  #isBuffered: boolean;

  /** `body` is the whole request body, if it has already been read. */
  constructor(
    private readonly request: IncomingMessage,
    private readonly gateway: Pick<Gateway, 'settings' | 'background'>,
    readonly buffers: BufferShare,
    body?: Buffer,
  ) {
    super();
    this.length = body?.length ?? contentLengthOf(request.headers);
    this.#isBuffered = body !== undefined;
    if (body) this.end(body);
  }

  /** Pipes the upload in, with back-pressure from the tunnel. */
  flow(): this {
    if (!this.#isBuffered) this.request.pipe(this);
    return this;
  }

  /**
   * Spools the rest of the upload, however far behind the tunnel is. Many clients and proxies read nothing until they
   * have sent everything, so starting the response earlier would deadlock.
   */
  async completeUpload(limit: 'maxLiteral' | 'maxJsonBody' = 'maxLiteral'): Promise<void> {
    if (this.#isBuffered || this.request.readableEnded) return;
    this.#isBuffered = true;
    this.request.unpipe(this);
    const { settings, background } = this.gateway;
    const spool = await Spool.from(readUpload(this.request, settings, limit), this.buffers);
    const rest = Readable.from(spool.read(), { objectMode: false });
    const discard = () => {
      rest.destroy();
      background.run('discard-spool', spool.discard());
    };
    if (this.destroyed) return discard();
    this.once('close', discard);
    rest.on('error', (error) => {
      background.report('read-spool', error);
      this.destroy();
    });
    rest.pipe(this);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.request.unpipe(this);
    done(error);
  }
}
