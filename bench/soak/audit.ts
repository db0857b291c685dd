import type { ImapFlow } from 'imapflow';
import { directly } from './direct.js';
import { report } from './findings.js';
import { attachmentIn, subjectIn } from './letter.js';
import type { Site } from './site.js';
import type { SentLetter, User } from './user.js';

function compare(where: string, found: Buffer[], expected: Iterable<SentLetter>): void {
  const awaited = new Map([...expected].map((letter) => [letter.subject, letter]));
  for (const message of found) {
    const subject = subjectIn(message);
    const letter = awaited.get(subject);
    if (!letter) report('mail doubled or stray', `${subject} in ${where}`);
    else if (!(letter.isComposed ? attachmentIn(message).equals(letter.attachment) : message.equals(letter.bytes))) {
      report('mail lost', `${subject} is damaged in ${where}`);
    }
    awaited.delete(subject);
  }
  for (const { subject, isInDoubt } of awaited.values()) {
    if (!isInDoubt) report('mail lost', `${subject} is missing in ${where}`);
  }
}

async function messagesIn(client: ImapFlow, mailbox: string): Promise<Buffer[]> {
  const { exists } = await client.mailboxOpen(mailbox, { readOnly: true });
  const messages = exists > 0 ? await client.fetchAll('1:*', { source: true }) : [];
  return messages.flatMap(({ source }) => source ?? []);
}

/** Compares what the servers hold with what the users were told. It asks them directly, without the gateway. */
export async function audit(site: Site, users: User[]): Promise<void> {
  const delivered = site.deliveries.splice(0).map(({ bytes }) => bytes);
  compare(
    'the sink',
    delivered,
    users.flatMap(({ sent }) => sent.splice(0)),
  );
  for (const user of users) {
    const { address, inbox, filed } = user;
    await directly(site, user, async (client) => {
      const existing = (await client.list()).map(({ path }) => path);
      for (const [mailbox, letters] of Object.entries({ INBOX: [...inbox.values()], ...filed })) {
        const found = existing.includes(mailbox) ? await messagesIn(client, mailbox) : [];
        compare(`${mailbox} of ${address}`, found, letters);
      }
    });
  }
}
