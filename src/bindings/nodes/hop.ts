import type { IncomingMessage } from 'node:http';
import type { FastifyRequest } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { MINUTE } from '../../common/units.js';
import type { Sealer } from '../../store/sealer.js';

export const HOP_HEADER = 'lemonade-hop';

/** The original client's details, as the forwarding node saw them. */
interface Hop {
  address: string;
  isSecure: boolean;
}

// The clocks of two nodes may differ by this much.
const MAX_AGE_MS = 5 * MINUTE;

const hops = new WeakMap<IncomingMessage, Hop>();

// The signature covers the credentials, so an intercepted hop header cannot be reused with another session.
const signed = ({ method = '', headers }: Pick<IncomingMessage, 'method' | 'headers'>, claims: string): string[] => [
  'hop 1',
  claims,
  method,
  `${[headers.cookie, headers.authorization, headers['lemonade-resume'], headers['sec-websocket-protocol']?.replaceAll(' ', '')]}`,
];

export function signHop(request: FastifyRequest, sealer: Sealer, method = request.method): string {
  const { address, isSecure } = clientOf(request);
  const claims = Buffer.from(JSON.stringify([Date.now(), address, isSecure])).toString('base64url');
  return `${claims}.${sealer.fingerprint(...signed({ method, headers: request.headers }, claims))}`;
}

/** Undefined unless the request has a hop header that is genuine and recent. */
export function readHop(request: Pick<IncomingMessage, 'method' | 'headers'>, sealer: Sealer): Hop | undefined {
  const [claims = '', signature = ''] = request.headers[HOP_HEADER]?.toString().split('.') ?? [];
  if (!sealer.recognises(signature, ...signed(request, claims))) return undefined;
  const [madeAt, address, isSecure] = JSON.parse(Buffer.from(claims, 'base64url').toString());
  return Math.abs(Date.now() - madeAt) < MAX_AGE_MS ? { address, isSecure } : undefined;
}

/** Verifies the hop header. Returns undefined if there is none, and throws if it is forged or expired. */
export function checkHop(request: FastifyRequest, sealer: Sealer): Hop | undefined {
  if (request.headers[HOP_HEADER] === undefined) return undefined;
  const hop = readHop(request, sealer);
  if (!hop) {
    throw new GatewayError(
      'not_allowed',
      'The Lemonade-Hop header is invalid or expired. Nodes must share the secret and have synchronised clocks.',
    );
  }
  hops.set(request.raw, hop);
  return hop;
}

/** The original client, even if another node forwarded the request. */
export const clientOf = (request: FastifyRequest): Hop =>
  hops.get(request.raw) ?? { address: request.ip, isSecure: request.protocol === 'https' };
