import type { FastifyRequest } from 'fastify';
import { invalidRequest } from '../../common/errors.js';
import { UNNAMED } from '../../session-tunnels/tunnels.js';

const TUNNEL_NAME = /^[ -~]{0,128}$/;

export function tunnelNameOf({ headers }: FastifyRequest): string {
  const name = headers['lemonade-tunnel']?.toString() ?? UNNAMED;
  if (!TUNNEL_NAME.test(name)) throw invalidRequest('Lemonade-Tunnel must be up to 128 ASCII characters.');
  return name;
}

export function sequenceOf({ headers }: FastifyRequest, isPossible: boolean): number | undefined {
  const text = headers['lemonade-sequence']?.toString();
  if (text === undefined) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw invalidRequest('Lemonade-Sequence must be a whole number of up to 15 digits.');
  if (isPossible) return Number(text);
  throw invalidRequest(
    'Lemonade-Sequence needs in-response mode and a session cookie. Send an empty request first to get one.',
  );
}
