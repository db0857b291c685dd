import type { Event, EventsQuery, Summary } from './api.generated.js';
import { hasCode } from './errors.js';
import { type EventsOptions, events } from './events.js';
import { Gateway, type GatewayOptions, type RequestOptions } from './http/gateway.js';
import {
  type AnswerOf,
  type CallOptions,
  createRest,
  JSON_TYPE,
  type MadeRequest,
  type RequestOf,
  type Rest,
  segmentOf,
} from './rest.js';
import { type Mirror, type Synced, type SyncOptions, sync } from './sync.js';
import { connect, type TunnelOptions } from './tunnel/open.js';
import type { Tunnel } from './tunnel/tunnel.js';

export interface ClientOptions extends GatewayOptions {
  /** Called for each REST operation, just before it is sent. */
  onRequest?(request: MadeRequest): void;
}

export interface Client extends Omit<Rest, 'logIn' | 'logOut'> {
  /** The session token. Protect it like a password. Pass it to another client to continue the session. */
  readonly token: string | undefined;
  logIn(login: RequestOf<'logIn'>['body'], options?: CallOptions): Promise<AnswerOf<'logIn'>>;
  logOut(options?: CallOptions): Promise<void>;
  /** Iterates over pages. Mail that arrives or is removed meanwhile causes no skips or repeats. */
  pages(request: RequestOf<'getPage'>, options?: CallOptions): AsyncGenerator<AnswerOf<'getPage'>>;
  /** The messages of those pages. */
  messages(request: RequestOf<'getPage'>, options?: CallOptions): AsyncGenerator<Summary>;
  threads(
    request: RequestOf<'listThreads'>,
    options?: CallOptions,
  ): AsyncGenerator<AnswerOf<'listThreads'>['threads'][0]>;
  /** Iterates over events, reconnecting as needed. It ends only on `break`, an abort or a permanent error. */
  events(query?: Omit<EventsQuery, 'streamToken'>, options?: EventsOptions): AsyncGenerator<Event>;
  sync(mailbox: string, mirror?: Mirror, options?: SyncOptions): Promise<Synced>;
  /** A message's path, for `download`, and for `reply` and `forward`. */
  hrefOf(mailbox: string, uid: number | null): string;
  /** Downloads a message or a part into memory. */
  download(href: string, options?: RequestOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Downloads in chunks, using constant memory where `fetch` can stream. */
  stream(href: string, options?: RequestOptions): AsyncGenerator<Uint8Array<ArrayBuffer>>;
  /** Opens an IMAP or SMTP tunnel, which is already logged in if the client is. */
  tunnel(options?: TunnelOptions): Promise<Tunnel>;
}

export function createClient(given: ClientOptions | string): Client {
  const options = typeof given === 'string' ? { url: given } : given;
  const gateway = new Gateway(options);
  const rest = createRest(gateway, options.onRequest);

  async function* paged<Page extends { next: string | null }>(first: () => Promise<Page>, call: CallOptions = {}) {
    let page = await first();
    yield page;
    while (page.next) {
      const headers = { accept: JSON_TYPE, ...call.headers };
      page = await (await gateway.send('GET', gateway.resolve(page.next), { ...call, headers })).json<Page>();
      yield page;
    }
  }

  async function open(href: string, call: RequestOptions | undefined) {
    const answer = await gateway.send('GET', gateway.resolve(href), call);
    if (answer.status >= 300) throw await answer.failure();
    return answer;
  }

  const pages: Client['pages'] = (request, call) => paged(() => rest.getPage(request, call), call);
  return {
    ...rest,
    get token() {
      return gateway.token;
    },
    async logIn(login, call) {
      const session = await rest.logIn({ body: login }, call);
      if (options.cookies) gateway.user = session.user;
      else gateway.token = session.token;
      return session;
    },
    async getSession(request, call) {
      const session = await rest.getSession(request, call);
      if (options.cookies) gateway.user = session.user;
      return session;
    },
    async logOut(call) {
      await rest.logOut({}, call).catch((error) => hasCode(error, 'session_ended') || Promise.reject(error));
      [gateway.token, gateway.user] = [undefined, undefined];
    },
    pages,
    async *messages(request, call) {
      for await (const page of pages(request, call)) yield* page.messages;
    },
    async *threads(request, call) {
      for await (const page of paged(() => rest.listThreads(request, call), call)) yield* page.threads;
    },
    events: (query = {}, call = {}) => events(gateway, query, call),
    sync: (mailbox, mirror, call = {}) => sync(rest, mailbox, mirror, call),
    hrefOf: (mailbox, uid) => `${gateway.prefix}/mail/${segmentOf(mailbox)}/${uid}`,
    download: async (href, call) => (await open(href, call)).bytes() as Promise<Uint8Array<ArrayBuffer>>,
    async *stream(href, call) {
      const answer = await open(href, call);
      try {
        for (let chunk = await answer.nextChunk(); chunk; chunk = await answer.nextChunk())
          yield chunk as Uint8Array<ArrayBuffer>;
      } finally {
        answer.cancel();
      }
    },
    async tunnel(call = {}) {
      // Throws if another tab has since logged in as a different user.
      if (gateway.user) await rest.getSession({}, { signal: call.signal });
      return connect(gateway, call);
    },
  };
}
