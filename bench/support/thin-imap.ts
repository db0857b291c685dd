import { type ConnectionOptions, connect } from 'node:tls';
import { PASSWORD } from '../../test/support/dovecot.js';
import type { MailServer } from './mail-server.js';
import { ThinSocket } from './thin-socket.js';

const LF = 0x0a;
// Room for a tagged line that lists capabilities.
const TAIL_BYTES = 1024;

/** The raw baseline: IMAP straight to the server, which looks at nothing but the last line of each read. */
export class ThinImapClient {
  readonly #socket: ThinSocket;
  #lastTag = 0;

  private constructor({ port, certificate: ca }: MailServer) {
    this.#socket = new ThinSocket((onread) => connect({ host: '127.0.0.1', port, ca, onread } as ConnectionOptions));
  }

  static async open(server: MailServer, user: string): Promise<ThinImapClient> {
    const client = new ThinImapClient(server);
    await client.run(`LOGIN ${user} ${PASSWORD}`);
    await client.run('EXAMINE INBOX');
    return client;
  }

  /** The whole answer, which the next command overwrites. Throws unless the tagged line is OK. */
  async run(command: string): Promise<Buffer> {
    const tag = `thin${++this.#lastTag} `;
    let lastLine = '';
    const answer = await this.#socket.exchange(`${tag}${command}\r\n`, (buffer, length) => {
      if (buffer[length - 1] !== LF) return false;
      const tail = buffer.toString('latin1', Math.max(0, length - TAIL_BYTES), length - 1);
      lastLine = tail.slice(tail.lastIndexOf('\n') + 1);
      return lastLine.startsWith(tag);
    });
    if (!lastLine.startsWith(`${tag}OK`)) throw new Error(lastLine);
    return answer;
  }

  async logOut(): Promise<void> {
    await this.run('LOGOUT');
    this.#socket.close();
  }
}
