import { expect, it } from 'vitest';
import { specialUses } from '../../src/mail/mailboxes/special-use.js';

it('guesses no special use from an empty level of a name', () => {
  const mailboxes = ['INBOX/', 'INBOX/Sent'].map((name) => ({ name, wireName: name, delimiter: '/', attributes: [] }));
  expect([...specialUses(mailboxes)]).toEqual([['INBOX/Sent', '\\Sent']]);
});
