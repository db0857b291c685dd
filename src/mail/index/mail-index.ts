import { promisify } from 'node:util';
import { deflateRaw, inflateRaw } from 'node:zlib';
import type { Identity } from '../../accounts/identity.js';
import type { Background } from '../../common/background.js';
import { KeyedSemaphore } from '../../common/semaphore.js';
import { sha256 } from '../../common/sha256.js';
import { HOUR } from '../../common/units.js';
import { WeakCache } from '../../common/weak-cache.js';
import { queueLimitsOf } from '../../config/queue-limits.js';
import type { Limits } from '../../config/settings.js';
import { formatRecord, parseRecord } from '../../store/records.js';
import type { Sealer } from '../../store/sealer.js';
import type { KeyValueStore } from '../../store/store.js';

/** The mailbox that an entry is about. */
export interface Indexed {
  readonly context: { readonly account: Identity };
  readonly name: string;
  readonly uidValidity: number;
  /** Otherwise nothing is indexed. */
  readonly keepsUids: boolean;
}

const LIFETIME = 7 * 24 * HOUR;
// So that one mailbox cannot evict all the others.
const MAX_ENTRY_SHARE = 1 / 4;

/**
 * Remembers what is costly to ask a server for: UIDs, flags, dates, sizes and keyed hashes of message ids. It never holds
 * a header or any text. Any entry may be missing at any time, and a failure of the store counts as that.
 * docs/formats.md lists the kinds of entry.
 */
export class MailIndex {
  readonly #updates = new KeyedSemaphore(1);
  readonly #decoded = new WeakCache<Buffer>();

  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
    private readonly limits: Limits,
    private readonly background: Background,
  ) {}

  async read<Entry>(mailbox: Indexed, kind: string): Promise<Entry | undefined> {
    if (!mailbox.keepsUids) return undefined;
    const name = nameOf(mailbox, kind);
    try {
      const stored = await this.store.get(this.#keyOf(name));
      const packed = stored && this.sealer.openBytes(parseRecord<{ sealed: string }>(stored).sealed, name)?.bytes;
      return packed ? JSON.parse((await promisify(inflateRaw)(packed)).toString()) : undefined;
    } catch (error) {
      return void this.background.report('read-index', error);
    }
  }

  async write(mailbox: Indexed, kind: string, entry: object): Promise<void> {
    if (!mailbox.keepsUids) return;
    const [name, { maxIndexSize }] = [nameOf(mailbox, kind), this.limits];
    const packed = await promisify(deflateRaw)(JSON.stringify(entry), { level: 1 });
    const record = formatRecord({ sealed: this.sealer.seal(packed, name) });
    if (record.length > maxIndexSize * MAX_ENTRY_SHARE) return;
    await this.store
      .putEvictable(this.#keyOf(name), record, LIFETIME, maxIndexSize)
      .catch(this.background.reporter('write-index'));
  }

  /**
   * For an entry that every request reads. Decoding makes several times its size in garbage, so requests share the result
   * while it is still in memory. `version` must tell apart all contents that `decode` can give.
   */
  async readShared(
    mailbox: Indexed,
    version: string,
    decode: () => Promise<Buffer | undefined>,
  ): Promise<Buffer | undefined> {
    const name = nameOf(mailbox, version);
    const known = this.#decoded.get(name);
    if (known) return known;
    const decoded = await decode();
    if (decoded) this.#decoded.set(name, decoded);
    return decoded;
  }

  /** Runs one update of an entry at a time on this node, so that concurrent requests do not all fetch the same. */
  exclusively<Result>(mailbox: Indexed, kind: string, update: () => Promise<Result>): Promise<Result> {
    const queue = queueLimitsOf('This mailbox is still being indexed', this.limits);
    return this.#updates.run(nameOf(mailbox, kind), update, queue);
  }

  /** A keyed hash of 53 bits, which differs from one account to the next. */
  hasherFor({ id }: Identity): (text: string) => number {
    const key = this.sealer.fingerprint(id, 'index');
    return (text) => Number(sha256(key + text).readBigUInt64BE() >> 11n);
  }

  #keyOf(name: string): string {
    return `index:${this.sealer.fingerprint(name)}`;
  }
}

function nameOf({ context, name, uidValidity }: Indexed, kind: string): string {
  const { id, user, loginUser } = context.account;
  return JSON.stringify([id, name, uidValidity, kind, ...(loginUser === user ? [] : [loginUser])]);
}
