import assert from 'node:assert/strict';
import { DraftHeader } from '../../src/mail/drafts/header.js';
import { formatNote, parseNote } from '../../src/mail/drafts/note.js';
import type { Target } from './mutate.js';

const link = { kind: 'reply', mailbox: 'INBOX', uidValidity: 7, uid: 3, showsUidValidity: false } as const;
const note = { link, forms: { to: 'string' } };

export const draftHeaders: Target = {
  seeds: [
    `To: "A, b" <a@b.c>, d@\r\nSubject: =?utf-8?q?a?=\r\nFcc: Sent\r\n${formatNote(note)}\r\n`,
    JSON.stringify(note),
  ],
  tokens: [...' a"<>@,:{[', '\r\n', '\r\n ', 'a:\r\n', 'null'],
  read: (input) => [new DraftHeader(input).fields(), parseNote(Buffer.from(input).toString('base64url'))],
  check(input) {
    assert.doesNotMatch(new DraftHeader(input).forSending('ann'), /(?:^|\n)(?:fcc|x-lemonade-draft):/i);
  },
};
