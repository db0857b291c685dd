import { plainAddress } from '../common/addresses.js';
import { GatewayError } from '../common/errors.js';
import type { Limits } from '../config/settings.js';
import { starttlsRefused, withConnectTimeout } from '../upstream/greeting.js';
import type { Route } from '../upstream/upstream.js';
import { ImapConnection } from './connection.js';
import { serverText } from './failures.js';
import { encodeStatus, isAtom, syntax } from './wire/encoder.js';

export interface Greeted {
  connection: ImapConnection;
  /** What a client of a tunnel should see first. */
  greeting: Buffer;
}

export const isPreauth = (greeting: Buffer): boolean => /^[^\S\r\n]*\*\s+PREAUTH\b/im.test(greeting.toString('latin1'));

/** A greeting of our own, for when the server's is untrusted or out of date. */
export function greetingFor(connection: ImapConnection, status: 'OK' | 'PREAUTH', text: string): Buffer {
  if (connection.isImap2bis) return encodeStatus('*', status, text);
  return encodeStatus('*', status, text, ['CAPABILITY', ...[...connection.capabilities].filter(isAtom)].join(' '));
}

/** Connects, secures the link and waits for the greeting. No caller ever holds a connection that is not yet secure. */
export function openConnection({ upstream, client }: Route, limits: Limits, isOwn = false): Promise<Greeted> {
  return withConnectTimeout(upstream.imap, limits, async (signal) => {
    const { socket, startTls } = await upstream.imap.connect({ signal, client, isOwn });
    let connection = new ImapConnection(socket, limits);
    signal.addEventListener('abort', () => connection.destroy(signal.reason));
    try {
      let greeting = await connection.greeting();
      // Such a server would let in anyone who comes through the gateway, and cannot do STARTTLS.
      if (isPreauth(greeting) && (!isOwn || startTls)) {
        throw new GatewayError('upstream_untrusted', 'The mail server greets with PREAUTH, so it checks no password.');
      }
      if (startTls) {
        // Asked for whatever the capabilities say, since anyone on the path can edit those.
        const answer = await connection.attempt([syntax('STARTTLS')]);
        if (answer.status !== 'OK') throw starttlsRefused(upstream.imap, serverText(answer));
        // A new connection object knows nothing of what was said, or slipped in, before the handshake.
        connection.detach();
        while (socket.read() !== null);
        connection = new ImapConnection(await startTls(socket), limits, 'not-authenticated');
        await connection.run([syntax('CAPABILITY')]);
        greeting = greetingFor(connection, 'OK', 'Ready');
      }
      const address = upstream.settings.passAddress === 'id' && plainAddress(client);
      if (address) await connection.attempt([syntax('ID'), ['x-originating-ip', address]]);
      return { connection, greeting };
    } catch (error) {
      connection.destroy(error);
      throw error;
    }
  });
}
