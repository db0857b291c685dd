import type { IncomingMessage } from 'node:http';
import type { FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { MINUTE } from '../../common/units.js';
import type { Sealer } from '../../store/sealer.js';

export const HOP_HEADER = 'lemonade-hop';

/** What the first node knows of the client. */
interface Hop {
  address: string;
  isSecure: boolean;
}

// The clocks of two nodes may differ by this much.
const MAX_AGE_MS = 5 * MINUTE;

const hops = new WeakMap<IncomingMessage, Hop>();

// With the credentials, so that a header which was overheard serves no other session.
const signed = ({ method, headers }: FastifyRequest, claims: string): string[] => [
  'hop 1',
  claims,
  method,
  `${[headers.cookie, headers.authorization, headers['lemonade-resume'], headers['sec-websocket-protocol']?.replaceAll(' ', '')]}`,
];

export function signHop(request: FastifyRequest, sealer: Sealer): string {
  const claims = Buffer.from(JSON.stringify([Date.now(), request.ip, request.protocol === 'https'])).toString(
    'base64url',
  );
  return `${claims}.${sealer.fingerprint(...signed(request, claims))}`;
}

/** Undefined for a request that comes from a client. It throws for a header that no node made. */
export function checkHop(request: FastifyRequest, sealer: Sealer): Hop | undefined {
  const header = request.headers[HOP_HEADER]?.toString();
  if (header === undefined) return undefined;
  const [claims = '', signature = ''] = header.split('.');
  const isGenuine = sealer.recognises(signature, ...signed(request, claims));
  const [madeAt, address, isSecure] = isGenuine ? JSON.parse(Buffer.from(claims, 'base64url').toString()) : [];
  if (!(Math.abs(Date.now() - madeAt) < MAX_AGE_MS)) {
    throw new GatewayError(
      'not_allowed',
      'Lemonade-Hop is only for nodes that share the secret, and whose clocks agree.',
    );
  }
  hops.set(request.raw, { address, isSecure });
  return { address, isSecure };
}

/** The client, even where another node has passed its request on. */
export const clientOf = (request: FastifyRequest): Hop =>
  hops.get(request.raw) ?? { address: request.ip, isSecure: request.protocol === 'https' };
