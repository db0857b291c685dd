import { asGatewayError, hasCode, isInDoubt, type RefusedRecipient } from '../../common/errors.js';
import type { Recipients, Transaction } from '../../smtp/envelope.js';

export interface Delivered extends Recipients {
  /** Those of a later transaction that got no verdict. They may have received the message. */
  inDoubt?: { recipients: string[]; detail: string };
}

/** Who has got a message, over the transactions that a server's limit on recipients makes necessary. */
export class Delivery {
  readonly done: Recipients = { accepted: [], rejected: [] };
  /** The open transaction, once its recipients are known. */
  current: Transaction | undefined;
  /** Whether the server may have the open transaction's whole message. */
  isCommitted = false;

  constructor(public left: string[]) {}

  get hasSent(): boolean {
    return this.done.accepted.length > 0;
  }

  complete({ accepted, rejected, postponed }: Transaction): void {
    this.done.accepted.push(...accepted);
    this.done.rejected.push(...rejected);
    this.left = postponed;
    this.current = undefined;
    this.isCommitted = false;
  }

  /** The result if a later transaction fails. An error would make the client send to the earlier recipients again. */
  cutShort(thrown: unknown): Delivered {
    const { message, facts } = asGatewayError(thrown);
    const unknown = this.isCommitted && isInDoubt(thrown) ? (this.current?.accepted ?? []) : [];
    const refused = facts.rejected ?? this.current?.rejected ?? [];
    const settled = new Set([...unknown, ...refused.map(({ address }) => address)]);
    const code = hasCode(thrown, 'message_refused', 'too_big', 'not_allowed') ? 554 : 451;
    const detail = unknown.length > 0 ? 'Not tried, as the transaction before it failed.' : message;
    const unsent = this.left.flatMap((address): RefusedRecipient[] =>
      settled.has(address) ? [] : [{ address, code, detail }],
    );
    return {
      accepted: this.done.accepted,
      rejected: [...this.done.rejected, ...refused, ...unsent],
      ...(unknown.length > 0 && { inDoubt: { recipients: unknown, detail: message } }),
    };
  }
}
