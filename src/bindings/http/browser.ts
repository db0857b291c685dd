import type { FastifyRequest } from 'fastify';

/**
 * A browser keeps what was typed into its password box until it exits, and sends it as Basic with every request. No
 * server can clear that. So a browser that logs in or out gets this cookie, and its Basic credentials are then ignored.
 */
export const NO_BASIC_COOKIE = 'lemonade-no-basic';

/** Browsers send Sec-Fetch-* to secure origins, and Origin with every write and WebSocket. Node's fetch sends neither. */
export const isFromBrowser = ({ headers }: FastifyRequest): boolean =>
  'sec-fetch-site' in headers ||
  'sec-fetch-dest' in headers ||
  ('origin' in headers && /^Mozilla\//.test(headers['user-agent'] ?? ''));
