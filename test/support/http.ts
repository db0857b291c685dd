import { once } from 'node:events';
import { type ClientRequest, request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { checkAnswer } from './openapi.js';

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  trailers: NodeJS.Dict<string>;
  bytes: Buffer;
  text: string;
  json: any;
  /** The value that it sets the session's cookie to. */
  cookie: string | undefined;
}

export interface RequestOptions {
  headers?: Record<string, string | number | undefined>;
  /** An object is sent as JSON. */
  body?: string | Buffer | object;
  cookie?: string;
  ca?: string;
  /** Another loopback address to come from. */
  localAddress?: string;
}

export const TUNNEL_TYPE = { 'content-type': 'application/vnd.lemonade' };

export const basic = (user: string, password: string) =>
  `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;

/** A request that the caller writes and ends. The path is sent as it is written. */
export function beginRequest(method: string, url: string, options: RequestOptions = {}): ClientRequest {
  const { cookie, ca, localAddress } = options;
  const given = Object.entries({ ...(cookie && { cookie: `JSESSIONID=${cookie}` }), ...options.headers });
  const headers = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  const { origin } = new URL(url);
  const send = url.startsWith('https') ? httpsRequest : httpRequest;
  const request = send(origin, { path: url.slice(origin.length), method, headers, ca, localAddress, agent: false });
  // With Expect, Node has sent the headers already.
  if (!request.headersSent) request.setHeader('connection', 'keep-alive');
  return request.on('error', () => {});
}

export async function responseTo(request: ClientRequest): Promise<IncomingMessage> {
  return (await once(request, 'response'))[0];
}

export async function answerTo(request: ClientRequest): Promise<Answer> {
  const response = await responseTo(request);
  const bytes = await buffer(response);
  request.destroy();
  const { headers, trailers } = response;
  const isJson = /^application\/(problem\+)?json/.test(headers['content-type'] ?? '') && bytes.length > 0;
  const answer: Answer = {
    status: response.statusCode ?? 0,
    headers,
    trailers,
    bytes,
    text: bytes.toString(),
    json: isJson && !headers['content-encoding'] ? JSON.parse(bytes.toString()) : undefined,
    cookie: headers['set-cookie']?.map((line) => /^JSESSIONID=([^;]*)/.exec(line)?.[1])[0],
  };
  checkAnswer(request.method, request.path, answer);
  return answer;
}

export function send(method: string, url: string, options: RequestOptions = {}): Promise<Answer> {
  const { body } = options;
  const isJson = typeof body === 'object' && !Buffer.isBuffer(body);
  const bytes = body === undefined ? undefined : Buffer.from(isJson ? JSON.stringify(body) : (body as string));
  const headers = {
    ...(isJson && { 'content-type': 'application/json' }),
    ...(bytes && { 'content-length': bytes.length }),
    ...options.headers,
  };
  return answerTo(beginRequest(method, url, { ...options, headers }).end(bytes));
}
