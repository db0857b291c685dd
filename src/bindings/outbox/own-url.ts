import type { FastifyRequest } from 'fastify';
import { mountPath } from '../http/mount-path.js';

const RELATIVE_BASE = 'http://own.invalid';

/** Parses a URL of this gateway, relative or absolute. `path` is below the mount point. The URL is never fetched. */
export function parseOwnUrl(request: FastifyRequest, href: string): { path: string; search: string } | undefined {
  if (!URL.canParse(href.trim(), RELATIVE_BASE)) return undefined;
  const { origin, host, pathname, search } = new URL(href.trim(), RELATIVE_BASE);
  const base = mountPath(request);
  const isOwn = (origin === RELATIVE_BASE || host === request.host) && pathname.startsWith(base);
  return isOwn ? { path: pathname.slice(base.length), search } : undefined;
}
