import { isTransient } from '../../errors.js';
import { retrying, SECOND } from '../../time.js';
import type { Wire } from '../wire.js';
import { RESUME_PATH, resumeByPost } from './by-post.js';
import { chunkedFor } from './chunked.js';
import { Link } from './link.js';
import { webSocketFor } from './websocket.js';

/** Runs a `lemonade.v1` stream. After a lost link, it resumes on a new WebSocket, or else by POST. */
export async function runResumable(wire: Wire): Promise<void> {
  const { gateway, incoming } = wire;
  const hasWebSockets = wire.transport === 'websocket';
  let token = '';

  async function resume(resetBackOff: () => void): Promise<void> {
    let hasConnected = false;
    const onGreeted = () => {
      [hasConnected, wire.transport] = [true, 'websocket'];
      resetBackOff();
    };
    try {
      if (hasWebSockets) return await new Link(wire, await webSocketFor(wire, token), onGreeted, true).run();
    } catch (error) {
      if (hasConnected || !isTransient(error)) throw error;
    }
    await resumeByPost(wire, token, resetBackOff);
  }

  try {
    const keepToken = (given: string) => {
      token = given;
    };
    await new Link(wire, hasWebSockets ? await webSocketFor(wire) : chunkedFor(wire), keepToken, false)
      .run()
      .catch((error) => (token && isTransient(error)) || Promise.reject(error));
    if (!incoming.isEnded) await retrying(resume, wire.signal);
  } finally {
    // Best effort: if this request fails, the gateway expires the stream after its resume time-out.
    const cleanup = { headers: { 'lemonade-resume': token }, timeoutMs: 2 * SECOND };
    if (token)
      await gateway
        .send('DELETE', gateway.urlOf(RESUME_PATH), cleanup)
        .then((answer) => answer.bytes())
        .catch(() => {});
  }
}
