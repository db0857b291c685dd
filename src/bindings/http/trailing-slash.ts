import type { FastifyInstance, FastifyRequest } from 'fastify';

/** The URLs of a collection: with its last slash, and without. Only the first is in the OpenAPI document. */
export function withAndWithoutSlash(app: FastifyInstance, url: string): { url: string; hide: boolean }[] {
  const { routerOptions, ignoreTrailingSlash } = app.initialConfig;
  const urls = routerOptions?.ignoreTrailingSlash || ignoreTrailingSlash ? [url] : [url, url.slice(0, -1)];
  return urls.map((each) => ({ url: each, hide: each !== url }));
}

export const hasTrailingSlash = ({ url }: FastifyRequest): boolean => /^[^?]*\/(?:\?|$)/.test(url);
