import { contentLength } from '../../imap/wire/framer.js';
import { Scanner } from '../../imap/wire/scanner.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { MailboxSnapshot } from '../types.js';
import type { CommandStart } from './command-line.js';

const MAILBOX_UPDATE = /^\* +(?:(\d+) +(EXISTS|EXPUNGE)\s|OK +\[(UIDVALIDITY|UIDNEXT) *(\d*)|VANISHED +(\d))/i;
const MAX_UPDATE_LENGTH = 48;
// What these leave on a connection cannot be made again on another.
const LEAVES_STATE = /^\S+ (?:NOTIFY|(?:UID +)?(?:SEARCH|SORT) +RETURN[^)]*(?:SAVE|UPDATE))/i;
const MAX_PREFIX_LENGTH = 200;

/** Follows what a tunnel's client is told of its selected mailbox. */
export class MailboxView {
  /** Undefined where it is not known. */
  snapshot: MailboxSnapshot | undefined;
  #isOpening = false;

  /** Call before a SELECT or EXAMINE is sent. */
  beginOpening({ tag, name, line }: CommandStart): void {
    this.#isOpening = true;
    const scanner = new Scanner(line.bytes.toString('latin1', `${tag} ${name}`.length, contentLength(line.bytes)), 1);
    try {
      const opened = { wireName: scanner.astring(), isReadOnly: name === 'EXAMINE', hasCondstore: scanner.hasMore() };
      this.snapshot = line.literal ? undefined : { ...opened, uidValidity: 0, exists: 0, uidNext: 0 };
    } catch {
      this.snapshot = undefined;
    }
  }

  endOpening(isOpen: boolean): void {
    this.#isOpening = false;
    if (!isOpen || !this.snapshot?.uidValidity || !this.snapshot.uidNext) this.snapshot = undefined;
  }

  trackCommand({ line }: CommandStart): void {
    // The gateway has refused the SELECT before this.
    if (this.#isOpening) this.endOpening(false);
    if (this.snapshot && LEAVES_STATE.test(line.bytes.toString('latin1', 0, MAX_PREFIX_LENGTH)))
      this.snapshot = undefined;
  }

  /** The first line of each response. */
  trackResponse(line: Buffer): void {
    const { snapshot } = this;
    const [, count, event, code, value, vanished] =
      (snapshot && MAILBOX_UPDATE.exec(line.toString('latin1', 0, MAX_UPDATE_LENGTH))) ?? [];
    if (!snapshot) return;
    const name = (event ?? code)?.toUpperCase();
    if (name === 'EXISTS') {
      // Each new message has a UID of its own, so at least so many have been given out.
      if (!this.#isOpening) snapshot.uidNext += Math.max(0, Number(count) - snapshot.exists);
      snapshot.exists = Number(count);
    } else if (name === 'EXPUNGE') snapshot.exists--;
    else if (vanished) snapshot.exists -= UidSet.parse(line.toString('latin1').replace(/^\D+/, '')).size;
    else if (name === 'UIDNEXT' && this.#isOpening) snapshot.uidNext = Number(value);
    else if (name === 'UIDVALIDITY' && this.#isOpening) snapshot.uidValidity = Number(value);
    else if (name === 'UIDVALIDITY' && Number(value) !== snapshot.uidValidity) this.snapshot = undefined;
  }
}
