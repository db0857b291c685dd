import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { AddressInfo, Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { connect, createServer } from 'node:tls';
import { Monitor } from '../../../src/common/monitor.js';
import { Framer } from '../../../src/imap/wire/framer.js';

// All text here is bytes as latin1, with literals in place and without the last line end.

export interface Reply {
  untagged: string[];
  /** What follows the tag, such as `OK done`. */
  status: string;
}

/** One client's connection. */
export interface Connection {
  /** For a profile's own state. */
  state: Record<string, any>;
  user?: string;
  /** The selected mailbox as the client named it, without quotes. */
  mailbox?: string;
  /** Sends a command to Dovecot past all layers. */
  ask(command: string): Promise<Reply>;
  /** Writes a line to the client at once. */
  say(line: string): void;
  /** Closes both sides, after what has been written. */
  cut(): void;
}

/** Gets each command without its tag. To send no answer, cut the connection and return undefined. */
export type Layer = (
  command: string,
  next: (command: string) => Promise<Reply>,
  connection: Connection,
) => Promise<Reply | undefined> | Reply | undefined;

export interface Profile {
  capabilities: string;
  /** The first is nearest to the client. */
  layers: Layer[];
  /** Rewrites each untagged response to the client, also during IDLE. */
  onUntagged?(response: string, connection: Connection): string | undefined;
}

export interface Traffic {
  /** With at most 200 bytes of each. */
  commands: string[];
  logins: number;
  bytesDown: number;
}

/** Calls `onWhole` with each command or response. `onLiteral` hears of a literal that waits for a continuation. */
function readWhole(
  socket: Socket,
  direction: 'commands' | 'responses',
  onWhole: (text: string) => void,
  onLiteral = () => {},
) {
  const framer = new Framer(direction, 256 * 1024 * 1024);
  let pieces: string[] = [];
  socket.on('data', (chunk: Buffer) => {
    framer.push(chunk);
    for (let frame = framer.next(); frame; frame = framer.next()) {
      const text = frame.bytes.toString('latin1');
      const waits = frame.type === 'line' && direction === 'commands' && frame.literal?.synchronizing;
      pieces.push(waits ? text.replace(/\}\r?\n$/, '+}\r\n') : text);
      if (waits) onLiteral();
      if (frame.type !== 'line' || frame.literal) continue;
      onWhole(pieces.join('').replace(/\r?\n$/, ''));
      pieces = [];
    }
  });
}

function userIn(command: string): string | undefined {
  const [, plain] = /^AUTHENTICATE PLAIN (\S+)/i.exec(command) ?? [];
  return plain ? Buffer.from(plain, 'base64').toString().split('\0')[1] : /^LOGIN "?([^" ]+)/i.exec(command)?.[1];
}

/** Serves one client. Commands run one at a time, so a layer may send Dovecot commands of its own. */
function serve(near: Socket, far: Socket, profile: Profile, faults: Layer[], traffic: Traffic): void {
  const monitor = new Monitor();
  const commands: string[] = [];
  let [tag, untagged, status, isInteractive] = ['', [] as string[], undefined as string | undefined, false];

  function say(line: string): void {
    const shown = line.replace(/(?<=^(?:\* |\S+ OK \[)CAPABILITY )[^\]]*/, profile.capabilities);
    traffic.bytesDown += shown.length + 2;
    near.write(`${shown}\r\n`, 'latin1');
  }
  function sayUntagged(response: string): void {
    const shown = profile.onUntagged ? profile.onUntagged(response, connection) : response;
    if (shown !== undefined) say(shown);
  }
  async function ask(command: string): Promise<Reply> {
    [untagged, status] = [[], undefined];
    far.write(`${tag} ${command}\r\n`, 'latin1');
    await monitor.until(() => status !== undefined);
    return { untagged, status: `${status}` };
  }
  const cut = () => {
    near.destroySoon();
    far.destroy();
    monitor.fail(new Error('closed'));
  };
  const connection: Connection = { state: {}, ask, say, cut };

  readWhole(far, 'responses', (response) => {
    if (response.startsWith('+')) {
      // IDLE or AUTHENTICATE: the client's next line is no command.
      isInteractive = true;
      for (const line of [...untagged.splice(0), response]) (line === response ? say : sayUntagged)(line);
    } else if (!response.startsWith('*')) status = response.slice(response.indexOf(' ') + 1);
    else if (isInteractive || tag === '' || response.startsWith('* BYE')) sayUntagged(response);
    else untagged.push(response);
    monitor.notify();
  });
  const onCommand = (line: string) => {
    if (isInteractive) far.write(`${line}\r\n`, 'latin1');
    else commands.push(line);
    isInteractive = false;
    monitor.notify();
  };
  readWhole(near, 'commands', onCommand, () => say('+ go on'));
  near.on('error', () => {}).on('close', cut);
  // A last answer, such as that to LOGOUT, goes first.
  far.on('error', () => {}).on('close', () => setImmediate(cut));

  async function run(command: string, [layer, ...rest]: Layer[]): Promise<Reply> {
    if (!layer) return ask(command);
    return (await layer(command, (next) => run(next, rest), connection)) ?? Promise.reject(new Error('cut'));
  }
  async function loop(): Promise<never> {
    for (;;) {
      await monitor.until(() => commands.length > 0);
      const line = commands.shift() as string;
      tag = line.slice(0, line.indexOf(' '));
      const command = line.slice(tag.length + 1);
      const isLogin = /^(?:LOGIN|AUTHENTICATE) /i.test(command);
      traffic.commands.push(isLogin ? 'LOGIN' : command.slice(0, 200));
      if (isLogin) [traffic.logins, connection.user] = [traffic.logins + 1, userIn(command)];
      const reply = await run(command, [...faults, ...profile.layers]);
      const [, opened] = /^(?:SELECT|EXAMINE) ("[^"]*"|\S+)/i.exec(command) ?? [];
      if (opened || /^(?:UNSELECT|CLOSE)/i.test(command))
        connection.mailbox = reply.status.startsWith('OK') ? opened?.replaceAll('"', '') : undefined;
      near.cork();
      for (const response of reply.untagged) sayUntagged(response);
      say(`${tag} ${reply.status}`);
      near.uncork();
      tag = '';
    }
  }
  loop().catch(cut);
}

/** A TLS server in front of a Dovecot from `startDovecot`, with that one's certificate. The caller must `stop` it. */
export async function startProxy(dovecot: { imapsPort: number; caFile: string }, profile: Profile) {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => readFileSync(join(dirname(dovecot.caFile), name)));
  const traffic: Traffic = { commands: [], logins: 0, bytesDown: 0 };
  const faults: Layer[] = [];
  const sockets = new Set<Socket>();
  const server = createServer({ cert, key, noDelay: true }, (near) => {
    sockets.add(near.once('close', () => sockets.delete(near)));
    serve(near, connect(dovecot.imapsPort, '127.0.0.1', { ca: cert }).setNoDelay(), profile, faults, traffic);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    imapsPort: (server.address() as AddressInfo).port,
    caFile: dovecot.caFile,
    traffic,
    /** Puts a layer before the profile's, on open connections too. Returns the function that removes it. */
    inject(fault: Layer): () => void {
      faults.push(fault);
      return () => void (faults.includes(fault) && faults.splice(faults.indexOf(fault), 1));
    },
    /** The traffic while `work` runs. */
    async during(work: () => Promise<unknown>): Promise<Traffic> {
      const before = { ...traffic, count: traffic.commands.length };
      await work();
      const { commands, logins, bytesDown } = traffic;
      return {
        commands: commands.slice(before.count),
        logins: logins - before.logins,
        bytesDown: bytesDown - before.bytesDown,
      };
    },
    stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

export type ProfileProxy = Awaited<ReturnType<typeof startProxy>>;
