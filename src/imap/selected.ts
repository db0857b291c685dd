import { GatewayError } from '../common/errors.js';
import { readUidSet } from './responses/search.js';
import { asBytes, asCount, asDigits, asStrings } from './responses/values.js';
import type { UntaggedResponse } from './wire/parser.js';
import type { ByteString } from './wire/scanner.js';

export interface MailboxState {
  total: number;
  uidValidity: number;
  uidNext: number | null;
  /** Null where the mailbox keeps no mod-sequences. */
  highestModseq: string | null;
  /** Undefined if the server sent no PERMANENTFLAGS, in which case every flag is permanent. */
  permanentFlags: string[] | undefined;
  isReadOnly: boolean;
  /** False after UIDNOTSTICKY: the UIDs are valid only while the mailbox stays selected. */
  keepsUids: boolean;
}

const emptyState = (): MailboxState => ({
  total: 0,
  uidValidity: 0,
  uidNext: null,
  highestModseq: null,
  permanentFlags: undefined,
  isReadOnly: false,
  keepsUids: true,
});

export function checkUidValidity(expected: number | undefined, actual: number): void {
  if (expected === undefined || expected === actual) return;
  const message = `The mailbox's UIDVALIDITY is now ${actual}, not ${expected}. Its UIDs have changed: list it again.`;
  throw new GatewayError('uidvalidity_changed', message, { uidValidity: actual });
}

/**
 * Tracks the selected mailbox from untagged responses. UIDNEXT and HIGHESTMODSEQ may be stale: a server need not update
 * them.
 */
export class Selected {
  state = emptyState();
  /** Whether the SELECT has succeeded. */
  isOpen = false;
  /** How many EXPUNGE and VANISHED responses have removed messages. */
  removals = 0;

  constructor(readonly wireName: ByteString) {}

  update(response: UntaggedResponse): void {
    const { state } = this;
    if (response.kind === 'data') {
      if (response.name === 'EXISTS') state.total = response.number ?? 0;
      else if (response.name === 'EXPUNGE') this.#remove(1);
      else if (response.name === 'VANISHED') this.#vanish(asBytes(response.values[0]));
      return;
    }
    const { name, values: [value] = [] } = response.code ?? {};
    // The responses before CLOSED were about the previously selected mailbox.
    if (name === 'CLOSED') this.state = emptyState();
    else if (name === 'UIDVALIDITY') this.#setUidValidity(asCount(value) ?? 0);
    else if (name === 'UIDNOTSTICKY') state.keepsUids = false;
    else if (name === 'UIDNEXT') state.uidNext = asCount(value);
    else if (name === 'HIGHESTMODSEQ') state.highestModseq = asDigits(value);
    else if (name === 'PERMANENTFLAGS') state.permanentFlags = asStrings(value);
    else if (name === 'READ-ONLY') state.isReadOnly = true;
  }

  /**
   * Throws if UIDVALIDITY changes while selected. That closes the connection before a command can hit the wrong
   * messages.
   */
  #setUidValidity(uidValidity: number): void {
    if (this.isOpen) checkUidValidity(this.state.uidValidity || undefined, uidValidity);
    this.state.uidValidity = uidValidity;
  }

  /** `set` is null for VANISHED (EARLIER), whose messages are not part of the count (RFC 7162). */
  #vanish(set: string | null): void {
    if (set) this.#remove(readUidSet(set).size);
  }

  #remove(count: number): void {
    this.state.total = Math.max(0, this.state.total - count);
    this.removals++;
  }
}
