import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { KiB } from '../../src/common/units.js';
import type { Random } from './random.js';

export const RECIPIENT = 'sink@example.com';

export interface Letter {
  /** No two are the same. It holds the user's mark, and the start of the attachment's hash. */
  subject: string;
  bytes: Buffer;
  /** Part 2, decoded. */
  attachment: Buffer;
}

export const hashOf = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex').slice(0, 24);

export function assertSameBytes(actual: Uint8Array, expected: Uint8Array, what: string): void {
  const describe = (bytes: Uint8Array) => `${bytes.length} bytes with the hash ${hashOf(bytes)}`;
  if (Buffer.compare(actual, expected) !== 0) assert.fail(`${what}: ${describe(actual)}, not ${describe(expected)}`);
}

export function writeLetter(
  { address, mark }: { address: string; mark: string },
  random: Random,
  attachmentSize = KiB + random.below(24 * KiB),
): Letter {
  const attachment = random.bytes(attachmentSize);
  // Throughout, so that a range of it shows whose it is.
  for (let at = 0; at < attachmentSize - mark.length; at += KiB) attachment.write(mark, at);
  const subject = `${mark} ${hashOf(attachment)}`;
  const lines = [
    ...[`From: ${address}`, `To: ${RECIPIENT}`, `Subject: ${subject}`, `Message-ID: <${random.id()}@example.com>`],
    ...['Date: Mon, 1 Jan 2024 12:00:00 +0000', 'MIME-Version: 1.0', 'Content-Type: multipart/mixed; boundary=cut', ''],
    ...['--cut', 'Content-Type: text/plain', '', subject],
    ...['--cut', 'Content-Type: application/octet-stream', 'Content-Transfer-Encoding: base64', ''],
    ...[attachment.toString('base64').replace(/.{76}(?=.)/g, '$&\r\n'), '--cut--', ''],
  ];
  return { subject, attachment, bytes: Buffer.from(lines.join('\r\n')) };
}

/** What a search finds this letter by. */
export const searchTermOf = ({ attachment }: Letter) => hashOf(attachment);

export const subjectIn = (message: Buffer) => /^Subject: (.*)/m.exec(message.toString('latin1', 0, 2 * KiB))?.[1] ?? '';

/** Also for a letter that the gateway composed. */
export function attachmentIn(message: Buffer): Buffer {
  const start = message.indexOf('\r\n\r\n', message.indexOf('application/octet-stream'));
  return Buffer.from(message.toString('latin1', start, message.indexOf('\r\n--', start)), 'base64');
}
