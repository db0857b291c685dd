import { type Operations, ROUTES } from './api.generated.js';
import { base64, decode } from './bytes.js';
import { LemonadeError } from './errors.js';
import type { Answer } from './http/answer.js';
import type { Body } from './http/exchange.js';
import type { Gateway, Query, RequestOptions } from './http/gateway.js';
import { SECOND } from './time.js';

export type OperationName = keyof Operations;

/** Path and query parameters by their names, and any `body`. */
export type RequestOf<Name extends OperationName> = Operations[Name]['request'];
export type AnswerOf<Name extends OperationName> = Operations[Name]['answer'];

export interface CallOptions extends RequestOptions {
  /** With the same key, a write takes effect only once. */
  idempotencyKey?: string;
}

type ArgumentsOf<Name extends OperationName> =
  object extends RequestOf<Name>
    ? [request?: RequestOf<Name>, options?: CallOptions]
    : [request: RequestOf<Name>, options?: CallOptions];

/** A method for each operation of the OpenAPI document. */
export type Rest = {
  [Name in OperationName]: (...given: ArgumentsOf<Name>) => Promise<AnswerOf<Name>>;
};

export const JSON_TYPE = 'application/json';
const HTML_TYPE = 'text/html';
// nginx gives up on a silent response after 60 s by default, and Node's fetch after 300 s.
const MAX_WAIT_SECONDS = 50;

/** Encodes a mailbox name as a path segment that proxies and URL parsers leave unchanged. */
export function segmentOf(mailbox: string): string {
  if (!/\/|^b64:|^\.\.?$/i.test(mailbox)) return encodeURIComponent(mailbox);
  return `b64:${base64(mailbox).replace(/[+/=]/g, (sign) => ({ '+': '-', '/': '_' })[sign] ?? '')}`;
}

/** A message's path. With `uidValidity`, it cannot come to name another message after the mailbox is rebuilt. */
export const hrefOf = (gateway: Gateway, mailbox: string, uid: number | null, uidValidity?: number | null): string =>
  `${gateway.prefix}/mail/${segmentOf(mailbox)}/${uid}${typeof uidValidity === 'number' ? `?uidvalidity=${uidValidity}` : ''}`;

function encodeBody(body: unknown): { body?: Body; type?: string } {
  if (body === undefined) return {};
  if (typeof FormData !== 'undefined' && body instanceof FormData) return { body };
  const isRaw =
    typeof body === 'string' || ArrayBuffer.isView(body) || (typeof Blob !== 'undefined' && body instanceof Blob);
  return isRaw ? { body: body as Body, type: 'message/rfc822' } : { body: JSON.stringify(body), type: JSON_TYPE };
}

/** Sends an operation's request. The caller reads the response. */
export function send(
  gateway: Gateway,
  operation: OperationName,
  request: Query,
  options: CallOptions,
): Promise<Answer> {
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
    accept: operation === 'getMessageHtml' ? HTML_TYPE : JSON_TYPE,
    ...(type && { 'content-type': type }),
    ...(options.idempotencyKey && { 'idempotency-key': options.idempotencyKey }),
    ...options.headers,
  };
  const url = gateway.urlOf(path, query);
  gateway.options.onRequest?.({ operation, method, url, headers, body: given });
  const extraMs = Number(query.wait) > 0 ? Number(query.wait) * SECOND : undefined;
  return gateway.send(method, url, { ...options, headers, body, extraMs });
}

/** A long wait is made of several requests. No match can fall between two, since each also finds old mail. */
async function searchAccount(gateway: Gateway, request: RequestOf<'searchAccount'>, options: CallOptions) {
  for (let left = request.wait; ; left -= MAX_WAIT_SECONDS) {
    const wait = left && Math.min(left, MAX_WAIT_SECONDS);
    const answer = await send(gateway, 'searchAccount', { ...request, wait }, options);
    const page = await answer.json<AnswerOf<'searchAccount'>>();
    if (!left || left === wait || page.matched > 0) return page;
  }
}

async function documentIn(answer: Answer): Promise<string> {
  // A proxy's own page is HTML too, but has no sandbox, and must not pass for a sanitised message.
  if (!answer.header('content-security-policy')?.includes('sandbox')) throw await answer.failure();
  return decode(await (await answer.checked(HTML_TYPE)).bytes());
}

function trackSession(gateway: Gateway, operation: OperationName, result: unknown): void {
  const { token, user } = Object(result) as Partial<AnswerOf<'logIn'>>;
  if (operation === 'logOut' || operation === 'endSessions') [gateway.token, gateway.user] = [undefined, undefined];
  else if (gateway.options.cookies && (operation === 'logIn' || operation === 'getSession')) gateway.user = user;
  else if (operation === 'logIn') gateway.token = token;
}

/** Runs an operation of the OpenAPI document. */
export function call<Name extends OperationName>(
  gateway: Gateway,
  operation: Name,
  ...given: ArgumentsOf<Name>
): Promise<AnswerOf<Name>>;
export async function call(
  gateway: Gateway,
  operation: OperationName,
  request: object = {},
  options: CallOptions = {},
): Promise<unknown> {
  if (operation === 'searchAccount') return searchAccount(gateway, request, options);
  const answer = await send(gateway, operation, request as Query, options);
  if (operation === 'getMessageHtml') return documentIn(answer);
  const result = await answer.json();
  trackSession(gateway, operation, result);
  return result;
}

export function createRest(gateway: Gateway): Rest {
  const names = Object.keys(ROUTES) as OperationName[];
  return Object.fromEntries(names.map((name) => [name, call.bind(null, gateway, name)])) as unknown as Rest;
}
