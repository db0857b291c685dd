import type { AnswerOf } from '../../../client/index.js';
import { curlAs, rewrite } from '../../curl/commands.js';
import { hasCode } from '../../has-code.js';
import { BASE, explain, publicUrl, user } from '../../session.js';
import { createStore } from '../../store.js';
import { noteChange } from '../events.js';
import { type Content, type DraftFile, jsonOf } from './content.js';
import { clientOf, isFinal, isGone, isUnanswered, isUnstorable, newKey } from './requests.js';
import { Uploads } from './uploads.js';
import { Versions } from './versions.js';

const [QUIET_MS, MAX_UNSAVED_MS, RETRY_MS] = [2000, 15_000, 10_000];

export type Outcome = { sent: AnswerOf<'sendMail'> } | 'saved' | 'closed';

/** A message that is being written. It saves itself, and runs one save, send or removal at a time. */
export class Editor {
  /** Changes whenever the form must be drawn again. */
  readonly changes = createStore(0);
  readonly versions: Versions;
  readonly uploads: Uploads;
  /** While it is set, the text cannot be edited. `uploading` is a send that waits for its attachments. */
  phase?: 'uploading' | 'sending' | 'closing';
  /** Why the last send or close failed. */
  problem?: string;
  saveProblem?: string;
  /** The form shows the toast for it, so that a user who has logged in since does not see it. */
  outcome?: Outcome;
  /** Whether the writer has edited or sent it, or it was opened from Drafts. Otherwise closing discards it. */
  isWorthKeeping = false;
  readonly #id = newKey();
  #queue: Promise<unknown> = Promise.resolve();
  #timer?: ReturnType<typeof setTimeout>;
  #saveBy?: number;

  constructor(
    readonly user: string,
    readonly content: Content,
  ) {
    this.uploads = new Uploads(user, content, {
      onProgress: () => this.#redraw(),
      // A draft that has left Drafts, perhaps as it was sent, comes back only if the writer goes on with it.
      onUploaded: () => (this.versions.conflicts > 0 && !this.versions.mayExist ? this.#redraw() : this.edit()),
    });
    this.versions = new Versions(user, content, (files) => this.uploads.replaceLost(files));
  }

  get hasUnsavedWork(): boolean {
    if (this.outcome) return false;
    return this.phase !== undefined || this.uploads.isRunning || (this.isWorthKeeping && !this.versions.isSaved);
  }

  edit(change?: (content: Content) => void): void {
    change?.(this.content);
    this.content.revision++;
    this.isWorthKeeping = true;
    this.#saveBy ??= Date.now() + MAX_UNSAVED_MS;
    this.#saveIn(Math.min(QUIET_MS, this.#saveBy - Date.now()));
    this.#redraw();
  }

  /** Fills in an empty From. That alone is no reason to save. */
  suggestSender(from: string): void {
    if (this.content.fields.from || this.phase) return;
    this.content.fields.from = from;
    if (this.isWorthKeeping) this.edit();
    else this.#redraw();
  }

  removeFile(file: DraftFile): void {
    if (this.phase && this.phase !== 'uploading') return;
    this.uploads.cancel(file);
    this.edit((content) => Object.assign(content, { files: content.files.filter((each) => each !== file) }));
  }

  /** Saves any changes now. A failure is shown, and tried again if that may help. */
  autosave(): Promise<void> {
    return this.#enqueue(async () => {
      if (this.outcome || this.phase || user.get() !== this.user) return;
      await this.#save().catch((error) => isFinal(error) || this.#saveIn(RETRY_MS));
    });
  }

  async send(): Promise<void> {
    if (this.phase) return;
    if (this.content.doubt && !confirm('This message may have been sent already. Send it anyway?')) return;
    const { conflicts } = this.versions;
    this.isWorthKeeping = true;
    for (let isWaiting = true; isWaiting; ) {
      this.#enter('uploading');
      await this.uploads.settled();
      // Close and Discard call off a send that is waiting.
      if (this.phase !== 'uploading') return;
      this.#enter('sending');
      try {
        isWaiting = (await this.#enqueue(() => this.#saveAndSend(conflicts))) === 'waits';
      } catch (error) {
        this.problem = `${this.content.doubt ? '' : 'It was not sent. '}${this.#explain(error)}`;
        break;
      }
    }
    this.#leave();
  }

  /** Closes the form once the draft is in Drafts. */
  async close(): Promise<void> {
    if (this.phase && this.phase !== 'uploading') return;
    if (this.uploads.isRunning) {
      this.problem = `${this.phase ? 'It was not sent. ' : ''}An attachment is still uploading. Wait for it, or remove it.`;
      return this.#leave();
    }
    const lacksFile = this.content.files.some(({ problem }) => problem);
    if (lacksFile && !confirm('An attachment is missing from this draft. Close it anyway?')) return;
    if (!this.isWorthKeeping) return this.#end('closed', () => this.versions.remove(), 'An empty draft may be left.');
    await this.#end('saved', () => this.#save(), 'Your latest changes are not saved.');
  }

  async discard(): Promise<void> {
    if (this.phase && this.phase !== 'uploading') return;
    if ((this.isWorthKeeping || this.uploads.isRunning) && !confirm('Discard this message?')) return;
    this.uploads.stop();
    await this.#end('closed', () => this.versions.remove(), 'The draft may still be in Drafts.');
  }

  async #end(outcome: Outcome, work: () => Promise<void>, risk: string): Promise<void> {
    const { conflicts } = this.versions;
    this.#enter('closing');
    try {
      await this.#enqueue(work);
      // The writer must see that the draft is now a second one, and which attachments it lacks.
      const { versions, uploads, content } = this;
      const mustStayOpen =
        outcome === 'saved' && (conflicts !== versions.conflicts || uploads.isRunning || !versions.isSaved);
      // A draft that may have been sent may also have left Drafts.
      if (!mustStayOpen) this.outcome = content.doubt ? 'closed' : outcome;
    } catch (error) {
      this.problem = `${risk} ${this.#explain(error)}`;
      if (user.get() === this.user && confirm(`${this.problem} Close anyway?`)) this.outcome = 'closed';
    }
    this.#leave();
  }

  async #saveAndSend(conflicts: number): Promise<'waits' | undefined> {
    const { content, versions } = this;
    const isStored = await this.#save(true).then(
      () => true,
      (error) => (isUnstorable(error) ? false : Promise.reject(error)),
    );
    if (conflicts !== versions.conflicts) return;
    // The save has found that the gateway lost an upload, which is being made again.
    if (this.uploads.isRunning || (isStored && !versions.isSaved)) return 'waits';
    if (content.files.some(({ href }) => !href)) throw new Error('An attachment is missing.');
    // A stored draft is sent by its URL, so the mail server itself records the attempt. A full account can still send.
    const { uid, uidvalidity } = versions.current ?? {};
    const query = uidvalidity === undefined ? '' : `?uidvalidity=${uidvalidity}`;
    const body = isStored ? { draft: `${BASE}/drafts/${uid}${query}` } : jsonOf(content);
    const idempotencyKey = `${this.#id}-${isStored ? `${uidvalidity}-${uid}` : `unsaved-${content.revision}`}`;
    try {
      const sent = await clientOf(this.user).sendMail({ body }, { idempotencyKey });
      await versions.remove(isStored).catch(() => sent.warnings.push({ step: 'draft', code: 'conflict', detail: '' }));
      this.outcome = { sent };
      // A draft's URL works only once, so the message is given instead as a command that can be run.
      if (content.files.length === 0 && user.get() === this.user) {
        const json = JSON.stringify(jsonOf(content));
        rewrite('Send a message', curlAs(this.user, publicUrl(`${BASE}/outbox`), '--data-raw', json));
      }
    } catch (error) {
      if (isUnanswered(error)) content.doubt = 'unanswered';
      else if (isStored && isGone(error)) versions.noteGone();
      else if (isStored && hasCode(error, 'conflict', 'outcome_unknown')) versions.noteSubmitted();
      else if (hasCode(error, 'outcome_unknown', 'key_reused')) this.edit((each) => (each.doubt = 'earlier'));
      else throw error;
    }
  }

  async #save(isNeeded = false): Promise<void> {
    clearTimeout(this.#timer);
    this.#saveBy = undefined;
    try {
      await this.versions.save(isNeeded);
      this.saveProblem = undefined;
      this.uploads.releaseUnused();
    } catch (error) {
      this.saveProblem = this.#explain(error);
      throw error;
    } finally {
      this.#redraw();
    }
  }

  #saveIn(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.autosave(), ms);
  }

  #enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }

  #enter(phase: Editor['phase']): void {
    [this.phase, this.problem] = [phase, undefined];
    this.#redraw();
  }

  #leave(): void {
    this.phase = undefined;
    if (this.outcome) this.uploads.releaseAll();
    else if (!this.versions.isSaved) this.#saveIn(RETRY_MS);
    noteChange();
    this.#redraw();
  }

  /** A late 401 must not end the session of the next user. */
  #explain(error: unknown): string {
    return user.get() === this.user ? explain(error) : 'Your session ended before this was done.';
  }

  #redraw(): void {
    this.changes.set(this.changes.get() + 1);
  }
}
