import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';

/** The moments at which a command can meet a fault. */
export type Moment = 'before its end' | 'right after its end' | 'in place of its answer';

export interface Trap {
  /** Matches the end of the command. */
  command: RegExp;
  moment: Moment;
  /** An answer that it takes the place of is held until it has ended. */
  strike(cut: () => void): void | Promise<void>;
}

const TAIL = 200;

/** A relay that reads the commands that pass, so that a fault can strike at an exact place in one. */
export async function startLink(dial: () => Socket, mayStrikeAfter = /^/) {
  let trap: Trap | undefined;
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (near) => {
    const far = dial().setNoDelay();
    // `end`, so that what was passed on still arrives.
    const cut = () => {
      near.destroy();
      far.end().resume();
    };
    sockets.add(near);
    near.on('error', cut).on('close', () => sockets.delete(near) && cut());
    far.on('error', cut).on('close', () => near.end());

    let [tail, isEligible] = ['', false];
    let atAnswer: Trap | undefined;
    near.on('data', (chunk: Buffer) => {
      const text = tail + chunk.toString('latin1');
      isEligible ||= mayStrikeAfter.test(text);
      const sprung = isEligible && trap?.command.test(text) ? trap : undefined;
      tail = text.slice(-TAIL);
      if (sprung) trap = undefined;
      if (sprung?.moment !== 'before its end') far.write(chunk);
      if (sprung?.moment === 'in place of its answer') atAnswer = sprung;
      else void sprung?.strike(cut);
    });
    far.on('data', async (chunk: Buffer) => {
      const sprung = atAnswer;
      // A command that has been answered cannot spring a later trap.
      [tail, atAnswer] = ['', undefined];
      if (sprung) {
        far.pause();
        await sprung.strike(cut);
        far.resume();
      }
      near.write(chunk);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    /** It springs once. */
    set(next: Trap | undefined) {
      trap = next;
    },
    cutAll() {
      for (const socket of sockets) socket.destroy();
    },
    async stop() {
      server.close();
      this.cutAll();
    },
  };
}

export type Link = Awaited<ReturnType<typeof startLink>>;
