import { LemonadeError, networkError } from '../../errors.js';
import type { Wire } from '../wire.js';
import type { OpenChannel } from './link.js';

// Any code but 1000, which would end the stream for good.
const MAY_RESUME = 4000;

/** Browsers cannot set WebSocket headers, so the session is passed as a stream token. */
async function streamTokenFor({ gateway, signal }: Wire): Promise<string | undefined> {
  // An empty token keeps the gateway from using the browser's cookie.
  if (!gateway.token && !gateway.options.cookies) return '';
  const answer = await gateway.send('POST', gateway.urlOf('/session/stream-token'), { signal });
  try {
    return (await answer.json<{ streamToken: string }>()).streamToken;
  } catch (error) {
    if (!gateway.token && answer.status === 401) return undefined;
    throw error;
  }
}

export async function webSocketFor(wire: Wire, resumed?: string): Promise<OpenChannel> {
  const { WebSocket } = wire.gateway.runtime;
  if (!WebSocket)
    throw new LemonadeError('not_supported', 'This runtime has no WebSocket. Pass one in the WebSocket option.');
  const streamToken = resumed ? undefined : await streamTokenFor(wire);
  const url = wire.gateway.urlOf(`${wire.path}/ws`, { streamToken }).replace(/^http/, 'ws');
  return ({ onMessage, onLost }) => {
    const socket = new WebSocket(url, ['lemonade.v1', ...(resumed ? [`resume.${resumed}`] : [])]);
    socket.binaryType = 'arraybuffer';
    socket.addEventListener('message', ({ data }) =>
      onMessage(typeof data === 'string' ? data : new Uint8Array(data as ArrayBuffer)),
    );
    for (const type of ['error', 'close'] as const)
      socket.addEventListener(type, (event) => onLost(networkError(event)));
    return {
      send: (message) => socket.send(message as Uint8Array<ArrayBuffer>),
      close: () => socket.close(MAY_RESUME),
    };
  };
}
