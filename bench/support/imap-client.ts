import { MINUTE } from '../../src/common/units.js';
import type { Channel, Route } from './channel.js';

// Room for a tagged line that lists capabilities.
const TAIL_BYTES = 1024;
const TIMEOUT_MS = MINUTE;

interface Running {
  onBytes(bytes: Buffer): void;
  fail(error: Error): void;
}

/** Runs one command at a time. It parses almost nothing, so that its own cost does not hide the gateway's. */
export class ImapClient {
  #channel!: Channel;
  #running: Running | undefined;
  #lastTag = 0;

  static async open(route: Route, user: string, password: string): Promise<ImapClient> {
    const client = new ImapClient();
    client.#channel = await route.open({
      onBytes: (bytes) => client.#running?.onBytes(bytes),
      onFailure: (error) => client.#running?.fail(error),
    });
    await client.run(`LOGIN ${user} ${password}`);
    await client.run('EXAMINE INBOX');
    return client;
  }

  get channel(): Channel {
    return this.#channel;
  }

  /** Ends at the tagged line, and throws unless that is OK. `onBytes` hears all of the answer. */
  run(command: string, onBytes?: (bytes: Buffer) => void, linesBefore = ''): Promise<void> {
    const tag = `b${++this.#lastTag}`;
    const taggedLine = new RegExp(`\\n${tag} (\\w+) .*\\r\\n$`);
    let tail = '\n';
    let timer: NodeJS.Timeout;
    return new Promise<void>((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`${tag} did not end in time.`)), TIMEOUT_MS);
      this.#running = {
        fail: reject,
        onBytes(bytes) {
          onBytes?.(bytes);
          tail = (tail + bytes.toString('latin1', Math.max(0, bytes.length - TAIL_BYTES))).slice(-TAIL_BYTES);
          const [line, status] = taggedLine.exec(tail) ?? [];
          if (status === 'OK') resolve();
          else if (line) reject(new Error(line.trim()));
        },
      };
      this.#channel.send(`${linesBefore}${tag} ${command}\r\n`);
    }).finally(() => {
      clearTimeout(timer);
      this.#running = undefined;
    });
  }

  /** The answer, in the pieces in which it came. */
  async collect(command: string, linesBefore = ''): Promise<Buffer[]> {
    const pieces: Buffer[] = [];
    await this.run(command, (bytes) => pieces.push(bytes), linesBefore);
    return pieces;
  }

  async logOut(): Promise<void> {
    await this.run('LOGOUT');
    this.#channel.close();
  }
}
