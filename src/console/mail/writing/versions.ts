import { hasCode } from '../../has-code.js';
import { type Content, type DraftFile, type DraftJson, filesOf, jsonOf, linkOf } from './content.js';
import { clientOf, findMailbox, ignoreMissing, isFinal, newKey } from './requests.js';

// The gateway removes `X-Draft-*` headers when it sends a draft.
const SAVE_HEADER = 'X-Draft-Save';
export const DOUBT_HEADER = 'X-Draft-In-Doubt';
const MAX_STEPS = 8;

interface Version {
  uid: number;
  uidvalidity?: number;
}

interface Save {
  key: string;
  body: DraftJson;
  /** The version that it replaces. */
  old?: Version;
  /** The files in `body`, in the order in which MIME stores them. */
  files: DraftFile[];
  revision: number;
  addsOriginal: boolean;
  isTried?: boolean;
  isStored?: boolean;
}

const isUpload = (href: string): boolean => /\/uploads\/[^/]+$/.test(href);

/** Keeps one version of a draft in Drafts. Its methods must be called one at a time. */
export class Versions {
  /** The version in Drafts. */
  current?: Version;
  /** Whether that version has been handed to the mail server for sending, so that it cannot be replaced. */
  isSubmitted = false;
  savedRevision = 0;
  /** Counts the times that the version was found sent, replaced or deleted. */
  conflicts = 0;
  /** A save that may have been stored. It is settled before anything else, or it would leave a second draft. */
  #save?: Save;
  readonly #obsolete = new Set<Version>();

  constructor(
    private readonly owner: string,
    private readonly content: Content,
    /** Called with files whose `href` no longer exists. */
    private readonly onLost: (files: DraftFile[]) => void,
  ) {}

  get isSaved(): boolean {
    return !this.#save && this.savedRevision === this.content.revision;
  }

  get mayExist(): boolean {
    return this.current !== undefined || this.#save !== undefined;
  }

  /** Saves the changes so far. With `isNeeded`, it also saves if Drafts has no version that can be sent. */
  async save(isNeeded = false): Promise<void> {
    const { revision } = this.content;
    const isMissing = () => isNeeded && (this.current === undefined || this.isSubmitted);
    for (let steps = 0; this.#save || this.savedRevision < revision || isMissing(); steps++) {
      if (steps === MAX_STEPS) throw new Error('The mail server does not keep this draft.');
      this.#save ??= this.#nextSave();
      await this.#finish(this.#save).catch((error) => this.#recover(error));
    }
    // The draft itself is safe, and the next save tries again.
    await this.#removeObsolete().catch(() => {});
  }

  /** With `isSent`, the gateway has dealt with the latest version. */
  async remove(isSent = false): Promise<void> {
    if (this.#save) await this.#finish(this.#save).catch((error) => isFinal(error) || Promise.reject(error));
    const { current } = this;
    // If the answer is lost and the writer goes on, the draft must be saved again.
    this.savedRevision = -1;
    if (current && !isSent) await clientOf(this.owner).deleteDraft(current).catch(ignoreMissing);
    await this.#removeObsolete();
  }

  /** Notes that the version has left Drafts, and its attachments with it. */
  noteGone(): void {
    this.noteSubmitted();
    [this.current, this.isSubmitted] = [undefined, false];
    this.onLost(this.content.files.filter(({ href }) => href && !isUpload(href)));
  }

  noteSubmitted(): void {
    this.conflicts++;
    this.isSubmitted = true;
    this.content.doubt = [undefined, 'elsewhere'].includes(this.content.doubt) ? 'elsewhere' : 'earlier';
  }

  #nextSave(): Save {
    const { content } = this;
    const [key, addsOriginal] = [newKey(), content.original !== undefined];
    // The original is added to an empty body, so that it can be read back apart from the writer's words and files.
    const json = jsonOf(addsOriginal ? { ...content, fields: { ...content.fields, text: '' }, files: [] } : content);
    const headers = { ...json.headers, [SAVE_HEADER]: key, ...(content.doubt && { [DOUBT_HEADER]: '1' }) };
    const isRelated = ({ inline, contentId }: DraftFile) => Number(Boolean(json.html && inline && contentId));
    const files = content.files.filter(({ href }) => href && !addsOriginal).sort((a, b) => isRelated(b) - isRelated(a));
    const old = this.isSubmitted ? undefined : this.current;
    return { key, body: { ...json, headers }, old, files, revision: content.revision, addsOriginal };
  }

  async #finish(save: Save): Promise<void> {
    if (!save.isStored) await this.#store(save);
    if (save.files.length > 0 || this.content.link) {
      const stored = await clientOf(this.owner)
        .getDraft(this.current ?? { uid: null })
        .catch(ignoreMissing);
      if (stored) this.#adopt(save, stored);
      else this.noteGone();
    }
    if (!save.addsOriginal) this.savedRevision = save.revision;
    this.#save = undefined;
  }

  async #store(save: Save): Promise<void> {
    const { key, body, old, isTried } = save;
    save.isTried = true;
    // A gateway without Redis forgets its keys when it restarts, so the key alone does not make a retry safe.
    let version = isTried ? await this.#find(key) : undefined;
    let isOldLeft = true;
    if (!version) {
      const [client, options] = [clientOf(this.owner), { idempotencyKey: key }];
      const saved = await (old === undefined
        ? client.createDraft({ body }, options)
        : client.replaceDraft({ ...old, body }, options));
      version = { uid: saved.uid, uidvalidity: saved.uidValidity };
      isOldLeft = old === undefined || 'warnings' in saved;
    }
    if (isOldLeft && this.current !== undefined) this.#obsolete.add(this.current);
    [this.current, this.isSubmitted, save.isStored] = [version, false, true];
  }

  async #find(key: string): Promise<Version | undefined> {
    const mailbox = await findMailbox(this.owner, '\\Drafts');
    if (!mailbox) return undefined;
    const { messages, uidValidity } = await clientOf(this.owner).getPage({
      mailbox,
      q: `UNDELETED HEADER ${SAVE_HEADER} ${key}`,
    });
    const uid = messages[0]?.uid;
    return uid ? { uid, uidvalidity: uidValidity ?? undefined } : undefined;
  }

  /** Each version has its own URLs for its attachments. */
  #adopt({ files, addsOriginal }: Save, stored: DraftJson): void {
    const { content } = this;
    const storedFiles = filesOf(stored);
    content.link &&= linkOf(stored);
    if (addsOriginal) {
      // The writer has meanwhile taken over the preview as plain text.
      if (!content.original) return;
      content.kept =
        content.original === 'quote' ? { text: `${stored.text}`.trimStart(), html: stored.html } : undefined;
      content.original = undefined;
    }
    if (storedFiles.length === files.length)
      for (const [index, file] of files.entries()) file.href = storedFiles[index]?.href;
    else content.files = [...storedFiles, ...content.files.filter((file) => !files.includes(file))];
  }

  /** Returns if another save can succeed where this one has failed. */
  async #recover(error: unknown): Promise<void> {
    const { content, current } = this;
    const save = this.#save;
    if (!isFinal(error) || save?.isStored) throw error;
    this.#save = undefined;
    const uploaded = content.files.filter(({ href }) => href && isUpload(href));
    if (hasCode(error, 'upload_not_found') && uploaded.length > 0) return this.onLost(uploaded);
    if (hasCode(error, 'conflict') && save?.old !== undefined) return this.noteSubmitted();
    if (!hasCode(error, 'message_not_found', 'mailbox_not_found', 'uidvalidity_changed')) throw error;
    if (current && !(await clientOf(this.owner).getDraft(current).catch(ignoreMissing))) return this.noteGone();
    if (!content.link) throw error;
    // The original is gone. The preview stands in for its quotation, but nothing can for its attachments.
    if (content.original && content.link.forward)
      content.files.push({ filename: 'The original message', problem: 'It has been deleted, with any attachments.' });
    content.others = { ...content.others, headers: { ...content.threadHeaders, ...content.others?.headers } };
    content.link = content.original = undefined;
  }

  async #removeObsolete(): Promise<void> {
    for (const version of this.#obsolete) {
      await clientOf(this.owner).deleteDraft(version).catch(ignoreMissing);
      this.#obsolete.delete(version);
    }
  }
}
