import Type from 'typebox';
import type { Protocol } from '../../config/upstreams.js';

/** Each protocol's tunnel path. Its WebSocket is at `<path>/ws`. */
export const TUNNEL_PATHS: Record<Protocol, string> = { imap: '/lemonade', smtp: '/lemonade/smtp' };

export const PROTOCOLS = Object.keys(TUNNEL_PATHS) as Protocol[];

export const UPSTREAM_PARAMETER = {
  upstream: Type.Optional(Type.String({ description: "A named upstream. Without it, the user's domain picks one." })),
};
