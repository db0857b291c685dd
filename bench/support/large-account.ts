import { chmodSync, closeSync, mkdirSync, openSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { PASSWORD } from '../../test/support/dovecot.js';
import { tempDirectory } from '../../test/support/processes.js';
import { ImapClient } from './imap-client.js';
import { type MailServer, startMailServer } from './mail-server.js';
import { direct } from './routes.js';

/** `BENCH_MESSAGES` makes a trial run quick. */
export const MESSAGES = Number(process.env.BENCH_MESSAGES ?? 100_000);
export const FOLDERS = ['INBOX', 'Sent', 'Archive', ...Array.from({ length: 27 }, (_, index) => `Project${index + 1}`)];
export const SENDERS = 97;

const START = Date.UTC(2016, 0, 1);
const SPAN = Date.UTC(2026, 0, 1) - START;
// Of every ten messages, the first four are one conversation. The rest stand alone.
const CHAIN = ['Archive', 'Sent', 'INBOX', 'INBOX'];
const FLUSH_LENGTH = 256 * 1024;

export interface LargeAccount {
  server: MailServer;
  user: string;
  total: number;
}

/** Messages are numbered from 0, and are received in that order. */
export function folderOf(number: number): string {
  const [group, place] = [Math.floor(number / 10), number % 10];
  return CHAIN[place] ?? (place === 4 ? 'INBOX' : FOLDERS[3 + ((group * 5 + place) % (FOLDERS.length - 3))]);
}

export const senderOf = (number: number): string =>
  folderOf(number) === 'Sent' ? 'office@example.com' : `stand${number % SENDERS}@example.com`;

export const messageIdOf = (number: number): string => `<${number}@example.com>`;

function mboxEntry(number: number, total: number, uid: number): string {
  const date = new Date(START + Math.floor((number * SPAN) / total)).toUTCString();
  const [weekday, day, month, year, time] = date.replace(',', '').split(' ');
  const depth = number % 10 < CHAIN.length ? number % 10 : 0;
  const references = Array.from({ length: depth }, (_, index) => messageIdOf(number - depth + index));
  return [
    `From ${senderOf(number)}  ${weekday} ${month} ${day} ${time} ${year}`,
    `From: ${senderOf(number)}`,
    'To: Market Office <office@example.com>',
    `Subject: ${depth ? 'Re: ' : ''}Order ${number - depth} of lemons`,
    `Date: ${date}`,
    `Message-ID: ${messageIdOf(number)}`,
    ...(depth ? [`In-Reply-To: ${references.at(-1)}`, `References: ${references.join(' ')}`] : []),
    // With these headers in place, Dovecot need not rewrite the file.
    ...(uid === 1 ? [`X-IMAPbase: 1 ${'0'.repeat(10)}`] : []),
    `X-UID: ${uid}`,
    `Status: ${number % 7 ? 'RO' : 'O '}`,
    `X-Keywords:${' '.repeat(20)}`,
    '',
    'Twelve crates, by Thursday.\n\n',
  ].join('\n');
}

function writeFolders(directory: string, total: number): void {
  mkdirSync(directory);
  chmodSync(directory, 0o777);
  const files = new Map(
    FOLDERS.map((name) => {
      const path = join(directory, name === 'INBOX' ? 'inbox' : name);
      const descriptor = openSync(path, 'w');
      chmodSync(path, 0o666);
      return [name, { descriptor, uid: 0, text: '' }];
    }),
  );
  for (let number = 0; number < total; number++) {
    const file = files.get(folderOf(number));
    if (!file) throw new Error(`Message ${number} has no folder.`);
    file.text += mboxEntry(number, total, ++file.uid);
    if (file.text.length < FLUSH_LENGTH) continue;
    writeSync(file.descriptor, file.text);
    file.text = '';
  }
  for (const { descriptor, text } of files.values()) {
    writeSync(descriptor, text);
    closeSync(descriptor);
  }
}

/** Fills Dovecot's index and cache, as they are for an account in use. */
async function warmUp(server: MailServer, user: string): Promise<void> {
  const client = await ImapClient.open(direct(server), user, PASSWORD);
  for (const name of FOLDERS) {
    await client.run(`SELECT ${name} (CONDSTORE)`);
    await client.run('UID FETCH 1:* (INTERNALDATE RFC822.SIZE ENVELOPE BODY.PEEK[HEADER.FIELDS (FROM REFERENCES)])');
  }
  await client.logOut();
}

/** A Dovecot of its own, with one account of `total` messages in 30 folders. They are written as mbox files. */
export async function withLargeAccount<Result>(
  total: number,
  use: (account: LargeAccount) => Promise<Result>,
  moreSettings = '',
): Promise<Result> {
  const [directory, user] = [tempDirectory('large-account'), 'large'];
  try {
    chmodSync(directory, 0o777);
    writeFolders(join(directory, user), total);
    const server = await startMailServer(`mail_location = mbox:${directory}/%u
mbox_write_locks = fcntl
mbox_very_dirty_syncs = yes
import_environment = $import_environment TZ=UTC
${moreSettings}`);
    try {
      await warmUp(server, user);
      return await use({ server, user, total });
    } finally {
      await server.stop();
    }
  } finally {
    rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  }
}
