import { isPassing } from '../../errors.js';
import { retrying, SECOND } from '../../time.js';
import type { Wire } from '../wire.js';
import { carryByPost, RESUME_PATH } from './by-post.js';
import { chunkedFor } from './chunked.js';
import { Link } from './link.js';
import { webSocketFor } from './websocket.js';

/** A `lemonade.v1` stream. Each time its link is lost, it goes on in a new WebSocket, or else by POST. */
export async function carryResumably(wire: Wire): Promise<void> {
  const { gateway, incoming } = wire;
  const hasWebSockets = wire.transport === 'websocket';
  let token = '';

  async function resume(afresh: () => void): Promise<void> {
    let hasPassed = false;
    const onGreeted = () => {
      [hasPassed, wire.transport] = [true, 'websocket'];
      afresh();
    };
    try {
      if (hasWebSockets) return await new Link(wire, await webSocketFor(wire, token), onGreeted, true).run();
    } catch (error) {
      if (hasPassed || !isPassing(error)) throw error;
    }
    await carryByPost(wire, token, afresh);
  }

  try {
    const keepToken = (given: string) => {
      token = given;
    };
    await new Link(wire, hasWebSockets ? await webSocketFor(wire) : chunkedFor(wire), keepToken, false)
      .run()
      .catch((error) => (token && isPassing(error)) || Promise.reject(error));
    if (!incoming.isEnded) await retrying(resume, wire.signal);
  } finally {
    // Best effort: if this request fails, the gateway expires the stream after its resume time-out.
    const farewell = { headers: { 'lemonade-resume': token }, patience: 2 * SECOND };
    if (token)
      await gateway
        .send('DELETE', gateway.urlOf(RESUME_PATH), farewell)
        .then((answer) => answer.bytes())
        .catch(() => {});
  }
}
