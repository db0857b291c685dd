import { createHash } from 'node:crypto';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { Spool } from '../../common/spool.js';
import { KiB } from '../../common/units.js';
import { limitError } from '../../config/limit-error.js';
import type { NewMessage } from '../../imap/commands/append-many.js';
import { isAtom } from '../../imap/wire/encoder.js';
import { EntryReader } from '../../mime/mbox/entry.js';
import { MboxSplitter } from '../../mime/mbox/splitter.js';
import type { MailContext } from '../context.js';
import { MAX_FLAG_LIST_LENGTH } from '../flag-names.js';
import { holdsNul } from '../mutations/append.js';

export interface FileMessage extends NewMessage {
  /** Its number in the file, from 1. Entries that are no mail have none. */
  position: number;
  /** A hash of this message and all before it. */
  digest: string;
  /** Its first bytes. */
  head: string;
  /** Why it cannot be stored. */
  fault?: GatewayError;
}

const MAX_BYTES_IN_MEMORY = 512 * KiB;
// Bounds the list of UIDs in the answer.
const MAX_MESSAGES = 500_000;

const notAnMbox = () =>
  new GatewayError(
    'unsupported_media_type',
    'The body is not an mbox: it must begin with a "From " line and a header. Unpack an archive, save UTF-16 as UTF-8, ' +
      'and send a single message as message/rfc822.',
  );

/** Reads the messages of an uploaded mbox. A large one goes to a spool, since APPEND needs its length first. */
export class FileReader {
  /** How many entries were no mail. */
  hidden = 0;
  readonly #splitter = new MboxSplitter();
  readonly #hash = createHash('sha256');
  readonly #spools = new Set<Spool>();
  #count = 0;
  #current: { entry: EntryReader; text: string; size: number; spool?: Spool; fault?: GatewayError } | undefined;

  /** Every message also gets `moreFlags`. */
  constructor(
    private readonly context: MailContext,
    private readonly moreFlags: string[],
  ) {}

  /** The messages that this chunk completes. No chunk means the end of the file. */
  async *read(chunk: Buffer | undefined): AsyncGenerator<FileMessage> {
    for (const piece of this.#splitter.push(chunk?.toString('latin1') ?? '', !chunk)) {
      if (typeof piece !== 'string') {
        yield* this.#finish(false);
        this.#current = { entry: new EntryReader(piece.fromLine), text: '', size: 0 };
      } else if (this.#current) await this.#add(this.#current.entry.push(piece));
      else throw notAnMbox();
    }
    if (!chunk) yield* this.#finish(true);
  }

  async release({ content }: Pick<FileMessage, 'content'>): Promise<void> {
    if (content instanceof Spool && this.#spools.delete(content)) await content.discard();
  }

  async close(): Promise<void> {
    for (const content of this.#spools) await this.release({ content });
  }

  async #add(text: string): Promise<void> {
    const [current, { limits, services, account }] = [this.#current, this.context];
    if (!current) return;
    this.#hash.update(text, 'latin1');
    current.size += text.length;
    if (text.includes('\0')) current.fault ??= holdsNul();
    if (current.size > limits.maxLiteral)
      current.fault ??= limitError('too_big', 'The message is too big', limits, 'maxLiteral');
    if (current.fault) return;
    if (current.spool) return current.spool.append([Buffer.from(text, 'latin1')]);
    current.text += text;
    if (current.size <= MAX_BYTES_IN_MEMORY) return;
    current.spool = new Spool(services.buffers.shareOf(account.foldedId));
    this.#spools.add(current.spool);
    await current.spool.append([Buffer.from(current.text, 'latin1')]);
  }

  async *#finish(isLast: boolean): AsyncGenerator<FileMessage> {
    if (!this.#current) return;
    const { text: end, metadata } = this.#current.entry.end(isLast);
    await this.#add(end);
    const { text, size, spool, fault } = this.#current;
    const content = spool ?? text;
    if (metadata.isHidden || size === 0) {
      this.hidden++;
      return await this.release({ content });
    }
    if (++this.#count > MAX_MESSAGES)
      throw new GatewayError('too_big', `An mbox may have up to ${MAX_MESSAGES} messages. Split the file.`);
    const flags = [
      ...new Set([...metadata.flags.filter((flag) => isAtom(flag) && !/^nil$/i.test(flag)), ...this.moreFlags]),
    ];
    const hasTooManyFlags = flags.join(' ').length > MAX_FLAG_LIST_LENGTH;
    const { date } = metadata;
    yield {
      position: this.#count,
      digest: this.#hash
        .update(JSON.stringify([size, flags, date]))
        .copy()
        .digest('base64url'),
      head: text,
      content,
      size,
      flags: hasTooManyFlags ? [] : flags,
      date,
      fault: hasTooManyFlags ? invalidRequest(`Its flags take more than ${MAX_FLAG_LIST_LENGTH} characters.`) : fault,
    };
  }
}
