import { type Operations, ROUTES } from './api.generated.js';
import { encode, latin1 } from './bytes.js';
import { LemonadeError } from './errors.js';
import type { Body } from './http/exchange.js';
import type { Gateway, Query, RequestOptions } from './http/gateway.js';

export type OperationName = keyof Operations;

/** Path and query parameters by their names, and any `body`. */
export type RequestOf<Name extends OperationName> = Operations[Name]['request'];
export type AnswerOf<Name extends OperationName> = Operations[Name]['answer'];

export interface CallOptions extends RequestOptions {
  /** With the same key, a write takes effect only once. */
  idempotencyKey?: string;
}

/** A method for each operation of the OpenAPI document. */
export type Rest = {
  [Name in OperationName]: object extends RequestOf<Name>
    ? (request?: RequestOf<Name>, options?: CallOptions) => Promise<AnswerOf<Name>>
    : (request: RequestOf<Name>, options?: CallOptions) => Promise<AnswerOf<Name>>;
};

export interface MadeRequest {
  operation: OperationName;
  method: string;
  url: string;
  /** Without the token. */
  headers: Record<string, string>;
  /** The body as the caller passed it. For a login, it contains the password. */
  body: unknown;
}

export const JSON_TYPE = 'application/json';

/** Encodes a mailbox name as a path segment that proxies and URL parsers leave unchanged. */
export function segmentOf(mailbox: string): string {
  if (!/\/|^b64:|^\.\.?$/i.test(mailbox)) return encodeURIComponent(mailbox);
  return `b64:${btoa(latin1(encode(mailbox))).replace(/[+/=]/g, (sign) => ({ '+': '-', '/': '_' })[sign] ?? '')}`;
}

function encodeBody(body: unknown): { body?: Body; type?: string } {
  if (body === undefined) return {};
  if (typeof FormData !== 'undefined' && body instanceof FormData) return { body };
  const isRaw =
    typeof body === 'string' || ArrayBuffer.isView(body) || (typeof Blob !== 'undefined' && body instanceof Blob);
  return isRaw ? { body: body as Body, type: 'message/rfc822' } : { body: JSON.stringify(body), type: JSON_TYPE };
}

export function createRest(gateway: Gateway, onRequest?: (request: MadeRequest) => void): Rest {
  async function call(operation: OperationName, request: Query = {}, options: CallOptions = {}): Promise<unknown> {
    const [method, template] = ROUTES[operation];
    const { body: given, ...query } = request;
    const path = template.replace(/{(\w+)}/g, (_, name: string) => {
      const value = `${query[name] ?? ''}`;
      // Without its UID, a message's URL would be its mailbox's.
      if (value === '') throw new LemonadeError('invalid_request', `${operation} needs ${name}.`);
      query[name] = undefined;
      return segmentOf(value);
    });
    // An empty list is sent as an empty parameter, so that the gateway rejects an empty filter on a write.
    for (const [name, value] of Object.entries(query)) if (Array.isArray(value) && value.length === 0) query[name] = '';
    const { body, type } = encodeBody(given);
    const headers = {
      accept: JSON_TYPE,
      ...(type && { 'content-type': type }),
      ...(options.idempotencyKey && { 'idempotency-key': options.idempotencyKey }),
      ...options.headers,
    };
    const url = gateway.urlOf(path, query);
    onRequest?.({ operation, method, url, headers, body: given });
    return (await gateway.send(method, url, { ...options, headers, body })).json();
  }
  const names = Object.keys(ROUTES) as OperationName[];
  return Object.fromEntries(names.map((name) => [name, call.bind(null, name)])) as unknown as Rest;
}
