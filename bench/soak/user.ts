import type { Letter } from './letter.js';
import { markOf } from './marks.js';

export interface StoredLetter extends Letter {
  uid: number;
}

export interface SentLetter extends Letter {
  /** By the gateway, so only its subject and attachment are known. */
  isComposed?: boolean;
  /** The gateway said that it does not know the outcome, so the letter may be there once or not at all. */
  isInDoubt?: boolean;
}

/** An account, and what must have become of its mail. */
export class User {
  readonly address: string;
  readonly mark: string;
  /** By subject: all that the INBOX must hold. */
  readonly inbox = new Map<string, StoredLetter>();
  /** What the sink must have got since the last audit. */
  readonly sent: SentLetter[] = [];
  /** All that the other mailboxes must hold. */
  readonly filed: Record<'Sent' | 'Appended' | 'Copied' | 'Drafts', SentLetter[]> = {
    Sent: [],
    Drafts: [],
    Appended: [],
    Copied: [],
  };
  /** These stay, so that anyone can read them at any time. The first is large. */
  readonly samples: StoredLetter[] = [];
  /** No action needs these any more. */
  readonly disposable: StoredLetter[] = [];
  /** Other accounts of this user that no device is using at the moment. */
  readonly spareAccounts: User[] = [];
  /** The one that the user's application holds, from the OAuth2 provider. */
  refreshToken?: string;

  constructor(number: number, domain = 'example.com') {
    this.address = `user${number}@${domain}`;
    this.mark = markOf(number);
  }

  noteStored(letter: Letter, uid: number): StoredLetter {
    const stored = { ...letter, uid };
    this.inbox.set(letter.subject, stored);
    return stored;
  }
}
