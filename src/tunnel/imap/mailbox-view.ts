import { contentLength } from '../../imap/wire/framer.js';
import { Scanner } from '../../imap/wire/scanner.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { MailboxSnapshot } from '../types.js';
import type { CommandStart } from './command-line.js';

const MAILBOX_UPDATE = /^\* +(?:(\d+) +(EXISTS|EXPUNGE)\s|OK +\[(UIDVALIDITY|UIDNEXT) *(\d*)|VANISHED +(\d))/i;
const MAX_UPDATE_LENGTH = 48;
// These commands create server state that cannot be restored on another connection.
const LEAVES_STATE = /^\S+ (?:NOTIFY|(?:UID +)?(?:SEARCH|SORT) +RETURN[^)]*(?:SAVE|UPDATE))/i;
const MAX_PREFIX_LENGTH = 200;

/** Tracks what a tunnel's client has been told about its selected mailbox. */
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
      // The server answers the malformed command, and the client sees that answer.
      this.snapshot = undefined;
    }
  }

  endOpening(isOpen: boolean): void {
    this.#isOpening = false;
    if (!isOpen || !this.snapshot?.uidValidity || !this.snapshot.uidNext) this.snapshot = undefined;
  }

  trackCommand({ line }: CommandStart): void {
    // Still opening means that the gateway refused the previous SELECT itself.
    if (this.#isOpening) this.endOpening(false);
    if (this.snapshot && LEAVES_STATE.test(line.bytes.toString('latin1', 0, MAX_PREFIX_LENGTH)))
      this.snapshot = undefined;
  }

  /** Call with the first line of each untagged response. */
  trackResponse(line: Buffer): void {
    const { snapshot } = this;
    const [, count, event, code, value, vanished] =
      (snapshot && MAILBOX_UPDATE.exec(line.toString('latin1', 0, MAX_UPDATE_LENGTH))) ?? [];
    if (!snapshot) return;
    const name = (event ?? code)?.toUpperCase();
    if (name === 'EXISTS') {
      // Each new message used up at least one UID, so this is a lower bound for UIDNEXT.
      if (!this.#isOpening) snapshot.uidNext += Math.max(0, Number(count) - snapshot.exists);
      snapshot.exists = Number(count);
    } else if (name === 'EXPUNGE') snapshot.exists--;
    else if (vanished) snapshot.exists -= UidSet.parse(line.toString('latin1').replace(/^\D+/, '')).size;
    else if (name === 'UIDNEXT' && this.#isOpening) snapshot.uidNext = Number(value);
    else if (name === 'UIDVALIDITY' && this.#isOpening) snapshot.uidValidity = Number(value);
    else if (name === 'UIDVALIDITY' && Number(value) !== snapshot.uidValidity) this.snapshot = undefined;
  }
}
