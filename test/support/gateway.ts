import { afterAll, beforeAll, inject, onTestFinished } from 'vitest';
import { startServer } from '../../src/server.js';
import { type DovecotInfo, PASSWORD } from './dovecot.js';
import { basic, type RequestOptions, send, TUNNEL_TYPE } from './http.js';
import { type GatewayOptions, settingsOf } from './settings.js';

export { type GatewayOptions, settingsOf };

export const upstreamOf = (server: Pick<DovecotInfo, 'imapsPort' | 'caFile'> = inject('dovecot')) => ({
  imap: `imaps://127.0.0.1:${server.imapsPort}`,
  ca: server.caFile,
});

/** The shared Dovecot, or its certificate for a wiretap before it, unless the options have no use for either. */
export function withDefaultUpstream(options: GatewayOptions): GatewayOptions {
  const hasOwn = 'imap' in options && ('ca' in options || `${options.imap}`.startsWith('imap+plain:'));
  return hasOwn ? options : { ...upstreamOf(), ...options };
}

/** Requests to a gateway at `url`. */
export function clientOf(url: string) {
  const request = (method: string, path: string, options?: RequestOptions) => send(method, url + path, options);
  const post = (body: string | Buffer, options: RequestOptions = {}, path = '/lemonade') =>
    request('POST', path, { ...options, body, headers: { ...TUNNEL_TYPE, ...options.headers } });
  return {
    url,
    request,
    post,
    /** REST with Basic credentials. */
    as(user: string, password = PASSWORD) {
      return (method: string, path: string, options: RequestOptions = {}) =>
        request(method, path, { ...options, headers: { authorization: basic(user, password), ...options.headers } });
    },
    /** Gives the cookie of a new session. */
    async logIn(user: string, password = PASSWORD): Promise<string> {
      const answer = await request('POST', '/session', { body: { user, password } });
      if (answer.status !== 201) throw new Error(answer.text);
      return answer.cookie as string;
    },
    /** A tunnel that keeps its cookie, as a client with a jar does. */
    tunnel(firstCookie?: string, path?: string) {
      const jar = Object.assign(
        async (body: string | Buffer, options: RequestOptions = {}) => {
          const answer = await post(body, { cookie: jar.cookie, ...options }, path);
          jar.cookie = answer.cookie ?? jar.cookie;
          return answer;
        },
        { cookie: firstCookie },
      );
      return jar;
    },
  };
}

async function launch(options: GatewayOptions) {
  const log: string[] = [];
  const settings = settingsOf({ port: 0, logLevel: 'trace', shutdownTimeout: '2s', ...withDefaultUpstream(options) });
  const server = await startServer(settings, { write: (line) => log.push(line) });
  return { ...clientOf(server.url), log, close: server.close };
}

export type TestGateway = Awaited<ReturnType<typeof launch>>;

/** A gateway for one test, on the shared Dovecot unless `imap` says otherwise. */
export async function startGateway(options: GatewayOptions = {}): Promise<TestGateway> {
  const gateway = await launch(options);
  onTestFinished(gateway.close);
  return gateway;
}

/** A gateway for all the tests of a file. It is filled in before the first. */
export function sharedGateway(options: GatewayOptions = {}): TestGateway {
  const gateway = {} as TestGateway;
  beforeAll(async () => void Object.assign(gateway, await launch(options)));
  afterAll(() => gateway.close());
  return gateway;
}
