import { hasCode, LemonadeError } from '../errors.js';
import type { Gateway } from '../http/gateway.js';
import { call } from '../rest.js';
import { MAX_DELAY_MS, onAbort, SECOND } from '../time.js';
import { Tunnel } from './tunnel.js';
import { type Protocol, type Transport, Wire } from './wire.js';

export const TRANSPORTS: readonly Transport[] = ['websocket', 'chunked', 'post'];

export interface TunnelOptions {
  /** One transport, or several in the order to try them. `auto` tries all. */
  transport?: 'auto' | Transport | readonly Transport[];
  protocol?: Protocol;
  /** How long to wait for the server's greeting, in milliseconds. */
  connectTimeout?: number;
  /** Aborts the connection attempt. It has no effect on an open tunnel. */
  signal?: AbortSignal;
}

// A proxy that drops or buffers a transport causes no error, so after this delay the next one is tried in parallel.
const FALLBACK_DELAY_MS = 1.5 * SECOND;

/** Whether the gateway itself refused, in which case other transports would be refused too. One that is off is not found. */
const isRefusal = (error: unknown): boolean =>
  error instanceof LemonadeError &&
  error.problem !== undefined &&
  !['upgrade_required', 'not_found'].includes(error.code);

/** The first transport that brings the server's greeting wins. */
function race(gateway: Gateway, names: readonly Transport[], options: TunnelOptions): Promise<Tunnel> {
  const { protocol = 'imap', connectTimeout = 15 * SECOND, signal } = options;
  const [waiting, tunnels] = [[...names], [] as Tunnel[]];
  const failures: [Transport, LemonadeError][] = [];
  let [isOver, unsubscribe] = [false, () => {}];
  let next: ReturnType<typeof setTimeout> | undefined;

  return new Promise((resolve, reject) => {
    function end(winner: Tunnel | undefined, reason?: unknown): void {
      if (isOver) return;
      isOver = true;
      clearTimeout(next);
      clearTimeout(deadline);
      unsubscribe();
      for (const tunnel of tunnels) if (tunnel !== winner) void tunnel.close();
      if (winner) resolve(winner);
      else reject(reason);
    }

    function onFailure(name: Transport, error: LemonadeError): void {
      failures.push([name, error]);
      if (isRefusal(error) || names.length === 1) end(undefined, error);
      else if (failures.length < names.length) startNext();
      else
        end(
          undefined,
          new LemonadeError(
            error.code,
            failures.map(([each, { message }]) => `${each}: ${message}`).join('; '),
            error.status,
          ),
        );
    }

    function startNext(): void {
      const name = waiting.shift();
      clearTimeout(next);
      if (!name || isOver) return;
      const wire = new Wire(gateway, protocol, name);
      const tunnel = new Tunnel(wire);
      tunnels.push(tunnel);
      next = setTimeout(startNext, FALLBACK_DELAY_MS);
      wire
        .until(() => wire.incoming.end > 0)
        .then(
          () => end(tunnel),
          (error) => onFailure(name, error),
        );
    }

    const timeoutError = () => new LemonadeError('timeout', `No greeting came in ${connectTimeout / SECOND} s.`);
    const deadline = setTimeout(() => end(undefined, timeoutError()), Math.min(connectTimeout, MAX_DELAY_MS));
    unsubscribe = onAbort(signal, (reason) => end(undefined, reason));
    startNext();
  });
}

/** Opens an IMAP or SMTP tunnel, which is already logged in if the gateway has a session. */
export async function openTunnel(gateway: Gateway, options: TunnelOptions = {}): Promise<Tunnel> {
  const { transport = 'auto', protocol = 'imap' } = options;
  const names = transport === 'auto' ? TRANSPORTS : [transport].flat();
  if (names.length === 0 || !names.every((name) => TRANSPORTS.includes(name)) || !['imap', 'smtp'].includes(protocol)) {
    throw new LemonadeError(
      'invalid_request',
      `transport must be one of auto, ${TRANSPORTS.join(', ')}, and protocol must be imap or smtp.`,
    );
  }
  // Throws if another tab has since logged in as a different user.
  if (gateway.user) await call(gateway, 'getSession', {}, { signal: options.signal });
  try {
    return await race(gateway, names, options);
  } catch (error) {
    if (names.join() !== 'websocket' || !hasCode(error, 'network_error')) throw error;
    // A failed WebSocket handshake exposes no reason, so a POST is made to get the gateway's error.
    await (await race(gateway, ['post'], options)).close();
    throw new LemonadeError('upgrade_required', 'WebSockets are blocked on the way to the gateway, but POST works.');
  }
}
