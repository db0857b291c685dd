import { explain, user } from '../../session.js';
import type { Content, DraftFile } from './content.js';
import { clientOf } from './requests.js';

// A browser cannot read a picked file once it has changed on disk, so one up to this size is copied at once.
const MAX_COPIED_BYTES = 64 * 1024 * 1024;
const MAX_AUTOMATIC_STARTS = 3;

interface Upload {
  blob: Promise<Blob>;
  starts: number;
  controller?: AbortController;
  running?: Promise<void>;
  href?: string;
}

const isReadable = async (blob: Promise<Blob>): Promise<boolean> =>
  blob.then((each) => each.slice(0, 1).arrayBuffer()).then(Boolean, () => false);

/** Uploads the files that are picked for a draft. It keeps them, in case the gateway or Drafts loses its copy. */
export class Uploads {
  readonly #all = new Map<DraftFile, Upload>();

  constructor(
    private readonly owner: string,
    private readonly content: Content,
    private readonly listener: { onProgress(): void; onUploaded(): void },
  ) {}

  get isRunning(): boolean {
    return [...this.#all.values()].some(({ running }) => running);
  }

  async settled(): Promise<void> {
    while (this.isRunning) await Promise.all([...this.#all.values()].map(({ running }) => running));
  }

  add(picked: File): void {
    const file = { filename: picked.name, type: picked.type || undefined, size: picked.size };
    const copy = picked.size > MAX_COPIED_BYTES ? undefined : picked.arrayBuffer().then((bytes) => new Blob([bytes]));
    this.content.files.push(file);
    this.#all.set(file, { blob: copy ?? Promise.resolve(picked), starts: 0 });
    this.start(file);
  }

  has(file: DraftFile): boolean {
    return this.#all.has(file);
  }

  start(file: DraftFile): void {
    const upload = this.#all.get(file);
    if (!upload || upload.running) return;
    this.#release(upload);
    Object.assign(file, { href: undefined, problem: undefined, progress: 0 });
    upload.starts++;
    upload.controller = new AbortController();
    upload.running = this.#run(file, upload, upload.controller.signal).finally(() => {
      upload.running = file.progress = undefined;
      if (file.href) this.listener.onUploaded();
      else this.listener.onProgress();
    });
    this.listener.onProgress();
  }

  replaceLost(files: DraftFile[]): void {
    for (const file of files) {
      if ((this.#all.get(file)?.starts ?? MAX_AUTOMATIC_STARTS) < MAX_AUTOMATIC_STARTS) this.start(file);
      else Object.assign(file, { href: undefined, problem: 'It is no longer on the server. Attach it again.' });
    }
  }

  /** Stops the uploads that are running, which would otherwise resume under the next user's login. */
  stop(): void {
    for (const { controller } of this.#all.values()) controller?.abort();
  }

  /** Deletes the uploads that the draft no longer names, as they count against the account's limits. */
  releaseUnused(): void {
    for (const [file, upload] of this.#all) {
      const isAttached = this.content.files.includes(file);
      if (!isAttached || file.href !== upload.href) this.#release(upload);
      if (!isAttached && !upload.running) this.#all.delete(file);
    }
  }

  cancel(file: DraftFile): void {
    this.#all.get(file)?.controller?.abort();
  }

  releaseAll(): void {
    this.stop();
    for (const upload of this.#all.values()) this.#release(upload);
  }

  #release(upload: Upload): void {
    const { href } = upload;
    upload.href = undefined;
    // An upload that is not deleted expires by itself.
    if (href && user.get() === this.owner)
      clientOf(this.owner)
        .deleteUpload(href)
        .catch(() => {});
  }

  async #run(file: DraftFile, upload: Upload, signal: AbortSignal): Promise<void> {
    const onProgress = (loaded: number, total = loaded) => {
      file.progress = total ? loaded / total : 1;
      this.listener.onProgress();
    };
    try {
      const blob = await upload.blob;
      file.href = upload.href = (await clientOf(this.owner).upload(blob, { onProgress, signal })).href;
    } catch (error) {
      if (!(await isReadable(upload.blob))) {
        file.problem = 'It has changed on disk, or cannot be read. Attach it again.';
        this.#all.delete(file);
      } else file.problem = signal.aborted || user.get() !== this.owner ? 'Its upload was stopped.' : explain(error);
    }
  }
}
