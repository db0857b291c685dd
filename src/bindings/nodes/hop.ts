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

/** Verifies the hop header. Returns undefined if there is none, and throws if it is forged or expired. */
export function checkHop(request: FastifyRequest, sealer: Sealer): Hop | undefined {
  const header = request.headers[HOP_HEADER]?.toString();
  if (header === undefined) return undefined;
  const [claims = '', signature = ''] = header.split('.');
  const isGenuine = sealer.recognises(signature, ...signed(request, claims));
  const [madeAt, address, isSecure] = isGenuine ? JSON.parse(Buffer.from(claims, 'base64url').toString()) : [];
  if (!(Math.abs(Date.now() - madeAt) < MAX_AGE_MS)) {
    throw new GatewayError(
      'not_allowed',
      'The Lemonade-Hop header is invalid or expired. Nodes must share the secret and have synchronised clocks.',
    );
  }
  hops.set(request.raw, { address, isSecure });
  return { address, isSecure };
}

/** The original client, even if another node forwarded the request. */
export const clientOf = (request: FastifyRequest): Hop =>
  hops.get(request.raw) ?? { address: request.ip, isSecure: request.protocol === 'https' };
