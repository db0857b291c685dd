import type { FastifyInstance, FastifyRequest } from 'fastify';

/** The URLs of a collection: with its last slash, and without. Only `url` itself is in the OpenAPI document. */
export function withAndWithoutSlash(app: FastifyInstance, url: string): { url: string; hide: boolean }[] {
  const { routerOptions, ignoreTrailingSlash } = app.initialConfig;
  const other = url.endsWith('/') ? url.slice(0, -1) : `${url}/`;
  const urls = routerOptions?.ignoreTrailingSlash || ignoreTrailingSlash ? [url] : [url, other];
  return urls.map((each) => ({ url: each, hide: each !== url }));
}

export const hasTrailingSlash = ({ url }: FastifyRequest): boolean => /^[^?]*\/(?:\?|$)/.test(url);
