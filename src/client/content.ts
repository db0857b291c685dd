import type { Imported } from './api.generated.js';
import type { Gateway, RequestOptions } from './http/gateway.js';
import { type CallOptions, type RequestOf, send } from './rest.js';

export type MboxExport = Omit<RequestOf<'getPage'>, 'limit' | 'cursor' | 'offset' | 'sort' | 'fields' | 'annotations'>;
export type MboxImport = Omit<RequestOf<'appendMessage'>, 'date'>;

const MBOX_TYPE = 'application/mbox';

const open = async (gateway: Gateway, href: string, options: RequestOptions | undefined) =>
  (await gateway.send('GET', gateway.resolve(href), options)).checked();

export const download = async (
  gateway: Gateway,
  href: string,
  options?: RequestOptions,
): Promise<Uint8Array<ArrayBuffer>> => (await open(gateway, href, options)).bytes() as Promise<Uint8Array<ArrayBuffer>>;

export async function* stream(
  gateway: Gateway,
  href: string,
  options?: RequestOptions,
): AsyncGenerator<Uint8Array<ArrayBuffer>> {
  yield* (await open(gateway, href, options)).chunks();
}

export async function* exportMbox(
  gateway: Gateway,
  request: MboxExport,
  options: CallOptions = {},
): AsyncGenerator<Uint8Array<ArrayBuffer>> {
  const headers = { ...options.headers, accept: MBOX_TYPE };
  const answer = await send(gateway, 'getPage', request, { ...options, headers });
  yield* (await answer.checked(MBOX_TYPE)).chunks();
}

export async function importMbox(gateway: Gateway, request: MboxImport, options: CallOptions = {}): Promise<Imported> {
  const headers = { ...options.headers, 'content-type': MBOX_TYPE };
  return (await send(gateway, 'appendMessage', request, { ...options, headers })).json();
}
