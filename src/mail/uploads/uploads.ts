import { randomBytes } from 'node:crypto';
import type { Identity } from '../../accounts/identity.js';
import { NODE_ID_LENGTH, type Nodes } from '../../cluster/nodes.js';
import type { Background } from '../../common/background.js';
import { Ledger } from '../../common/ledger.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';
import { Upload, type UploadState, uploadNotFound } from './upload.js';

// An id is its node's id and 144 random bits.
const RANDOM_BYTES = 18;
const ID = new RegExp(`^[\\w-]{${NODE_ID_LENGTH + (RANDOM_BYTES * 4) / 3}}$`);
const RETRY_AFTER_SECONDS = 60;

/** Undefined if no node can have made this id. */
export const nodeOfUpload = (id: string): string | undefined => (ID.test(id) ? id.slice(0, NODE_ID_LENGTH) : undefined);

const keyOf = (owner: Identity, id: string, tokenId: string | undefined): string =>
  JSON.stringify([owner.id, owner.loginUser, id, tokenId]);

/** The resumable uploads that this node holds. They end with the process, as their keys are only in its memory. */
export class Uploads {
  readonly #all = new Map<string, Upload>();
  readonly #bytes: Ledger;
  readonly #count: Ledger;
  readonly #sizeLimit: 'maxLiteral' | 'maxAccountUploadBytes' | 'maxUploadBytes';

  constructor(
    private readonly nodes: Nodes,
    private readonly limits: Limits,
    private readonly background: Background,
  ) {
    this.#bytes = new Ledger(limits.maxUploadBytes, limits.maxAccountUploadBytes);
    this.#count = new Ledger(limits.maxUploads, limits.maxAccountUploads);
    const bounds = ['maxLiteral', 'maxAccountUploadBytes', 'maxUploadBytes'] as const;
    this.#sizeLimit = bounds.reduce((lowest, each) => (limits[each] < limits[lowest] ? each : lowest));
  }

  /** The largest length of one upload. */
  get maxLength(): number {
    return this.limits[this.#sizeLimit];
  }

  /** The whole length counts from the start, so that no upload runs into a quota halfway. */
  async create(owner: Identity, given: Pick<UploadState, 'length' | 'metadata'>, tokenId?: string): Promise<Upload> {
    await this.nodes.keepLease();
    this.#checkRoom(owner.foldedId, given.length);
    const count = (sign: number) => {
      this.#bytes.add(owner.foldedId, sign * given.length);
      this.#count.add(owner.foldedId, sign);
    };
    const id = this.nodes.id + randomBytes(RANDOM_BYTES).toString('base64url');
    const key = keyOf(owner, id, tokenId);
    const upload = new Upload(id, given, this.limits.uploadTimeout, (discarded) => {
      this.#all.delete(key);
      count(-1);
      this.background.run('discard-upload', discarded);
    });
    this.#all.set(key, upload);
    count(1);
    return upload;
  }

  /** Another account's or another token's upload is not found. */
  find(owner: Identity, id: string, tokenId?: string): Upload {
    const upload = this.#all.get(keyOf(owner, id, tokenId));
    if (!upload || upload.isRemoved) throw uploadNotFound(id);
    return upload;
  }

  close(): void {
    for (const upload of this.#all.values()) upload.remove();
  }

  #checkRoom(account: string, length: number): void {
    const { limits } = this;
    if (length > this.maxLength) throw limitError('too_big', 'The upload is too big', limits, this.#sizeLimit);
    for (const [exceeded, ofAccount, ofNode] of [
      [this.#count.exceededBy(account, 1), 'maxAccountUploads', 'maxUploads'],
      [this.#bytes.exceededBy(account, length), 'maxAccountUploadBytes', 'maxUploadBytes'],
    ] as const) {
      if (exceeded === 'owner')
        throw limitError('too_many_requests', "Delete some of this account's uploads first", limits, ofAccount);
      if (exceeded)
        throw limitError('overloaded', 'This node has no room for the upload', limits, ofNode, RETRY_AFTER_SECONDS);
    }
  }
}
