import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyReply } from 'fastify';
import { GatewayError } from '../../common/errors.js';
import { varyBy } from './vary.js';

export const LEMONADE_TYPE = 'application/vnd.lemonade';

/** In lower case and without parameters. Empty if there is none. */
export function contentTypeOf(headers: IncomingHttpHeaders): string {
  return (headers['content-type']?.split(';')[0] ?? '').trim().toLowerCase();
}

export function contentLengthOf(headers: IncomingHttpHeaders): number | undefined {
  if (headers['transfer-encoding'] !== undefined) return undefined;
  return Number(headers['content-length'] ?? 0);
}

/**
 * The offer that an Accept or Accept-Encoding header prefers (RFC 9110 §12.5). On equal weights, an explicit match wins
 * over a wildcard, and then the earlier offer.
 */
export function negotiate<Offer extends string>(header: string, offers: readonly Offer[]): Offer | undefined {
  const weights = new Map(
    header
      .toLowerCase()
      .split(',')
      .map((entry) => [entry.split(';')[0]?.trim(), Number(/;\s*q\s*=\s*([\d.]+)/.exec(entry)?.[1] ?? 1)]),
  );
  const scoreOf = (offer: string) => {
    const named = weights.get(offer);
    if (named !== undefined) return named * 1.0001;
    return weights.get(`${offer.split('/')[0]}/*`) ?? weights.get('*/*') ?? weights.get('*') ?? 0;
  };
  return offers.filter((offer) => scoreOf(offer) > 0).sort((a, b) => scoreOf(b) - scoreOf(a))[0];
}

export const MESSAGE_TYPE = 'message/rfc822';

export const MBOX_TYPE = 'application/mbox';

export const JSON_TYPE = 'application/json';

export const NDJSON_TYPE = 'application/x-ndjson';

/** The offer that the request's Accept header prefers, or the first offer if there is no such header. */
export function chooseType<Offer extends string>(reply: FastifyReply, offers: readonly Offer[]): Offer {
  varyBy(reply, 'Accept');
  const chosen = negotiate(reply.request.headers.accept || '*/*', offers);
  if (chosen) return chosen;
  throw new GatewayError('not_acceptable', `Accept must allow one of: ${offers.join(', ')}.`);
}
