import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { ImapFlow } from 'imapflow';
import { MiB } from '../../src/common/units.js';
import { PASSWORD, startDovecot } from '../../test/support/dovecot.js';

export const USER = 'bench';

// Dovecot runs a process for each connection, and 2,000 listening accounts have two each.
const CAPACITY = `default_process_limit = 2000
default_client_limit = 15000
default_vsz_limit = 1G
service imap {
  process_limit = 6000
}`;

export interface StoredMessage {
  uid: number;
  size: number;
  sha256: string;
}

export interface MailServer {
  port: number;
  caFile: string;
  certificate: string;
  /** ImapFlow with its default settings, logged in. */
  connect(user: string, port?: number): Promise<ImapFlow>;
  /** Puts a message of exactly `size` bytes into the INBOX. */
  store(size: number): Promise<StoredMessage>;
  stop(): Promise<void>;
}

/** One large attachment: lines of random base64, as nearly all large mail is. */
function messageOfSize(size: number): Buffer {
  const header =
    'Subject: Large\r\nContent-Type: application/octet-stream\r\nContent-Transfer-Encoding: base64\r\n\r\n';
  const message = Buffer.alloc(size);
  for (let at = message.write(header); at < size; ) {
    const text = randomBytes(57 * Math.floor(MiB / 78)).toString('base64');
    at += message.write(text.replace(/.{76}/g, '$&\r\n'), at, 'latin1');
  }
  // Wherever the size cuts a line, the end must hold no lone CR or LF, which the server would change.
  const lastLine = message.lastIndexOf('\n', size - 6) + 1;
  message.fill('A', lastLine).write('\r\n', size - 2);
  return message;
}

export async function startMailServer(moreSettings = ''): Promise<MailServer> {
  const { imapsPort: port, caFile, stop } = await startDovecot(`${CAPACITY}\n${moreSettings}`);
  const certificate = readFileSync(caFile, 'utf8');

  async function connect(user: string, through = port): Promise<ImapFlow> {
    const auth = { user, pass: PASSWORD };
    const client = new ImapFlow({
      host: '127.0.0.1',
      port: through,
      secure: true,
      tls: { ca: certificate },
      auth,
      logger: false,
    });
    await client.connect();
    return client;
  }

  async function store(size: number): Promise<StoredMessage> {
    const message = messageOfSize(size);
    const client = await connect(USER);
    const appended = await client.append('INBOX', message).finally(() => client.logout());
    const uid = appended ? appended.uid : undefined;
    if (!uid) throw new Error('Dovecot did not store the message.');
    return { uid, size, sha256: createHash('sha256').update(message).digest('hex') };
  }

  return { port, caFile, certificate, connect, store, stop };
}
