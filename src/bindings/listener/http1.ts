import { IncomingMessage } from 'node:http';

const OFFERS_UPGRADE = Symbol('offers an upgrade');

/**
 * Node hands every request with an Upgrade header to the WebSocket listener, without its body. Java's client and
 * `curl --http2` offer `h2c` that way, and must get an ordinary answer.
 */
export class Http1Request extends IncomingMessage {
  declare [OFFERS_UPGRADE]: boolean | null;

  get upgrade(): boolean {
    if (!this[OFFERS_UPGRADE]) return false;
    return this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket';
  }

  set upgrade(isOffered: boolean | null) {
    this[OFFERS_UPGRADE] = isOffered;
  }
}
