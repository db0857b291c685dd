import {
  type AccountMirror,
  type AccountSyncOptions,
  accountChanges,
  type ChangesPage,
  type SyncedAccount,
  syncAccount,
} from './account-sync.js';
import type { Conversation, Imported, LocatedSummary, Summary, Thread } from './api.generated.js';
import { download, exportMbox, importMbox, type MboxExport, type MboxImport, stream } from './content.js';
import { type EventFor, type EventsOptions, events, type ListenQuery } from './events.js';
import { createGateway, type GatewayOptions, type RequestOptions } from './http/gateway.js';
import {
  type AccountListOptions,
  accountMessages,
  accountPages,
  conversationPages,
  conversations,
  messages,
  pages,
  threads,
} from './lists.js';
import { type AnswerOf, type CallOptions, createRest, hrefOf, type RequestOf, type Rest } from './rest.js';
import { type Login, logIn, logOut, oauthUrl } from './session.js';
import { type Mirror, type Synced, type SyncOptions, sync } from './sync.js';
import { openTunnel, type TunnelOptions } from './tunnel/open.js';
import type { Tunnel } from './tunnel/tunnel.js';
import { deleteUpload, type Uploaded, type UploadOptions, type UploadSource, upload } from './upload.js';

export interface ClientOptions extends GatewayOptions {}

export interface Client extends Omit<Rest, 'logIn' | 'logOut'> {
  /** The session token. Protect it like a password. Pass it to another client to continue the session. */
  readonly token: string | undefined;
  logIn(login: Login, options?: CallOptions): Promise<AnswerOf<'logIn'>>;
  logOut(options?: CallOptions): Promise<void>;
  /** Where a browser goes to sign in by OAuth2. */
  oauthUrl(user?: string): string;
  /** Iterates over pages. Mail that arrives or is removed meanwhile causes no skips or repeats. */
  pages(request: RequestOf<'getPage'>, options?: CallOptions): AsyncGenerator<AnswerOf<'getPage'>>;
  /** The messages of those pages. */
  messages(request: RequestOf<'getPage'>, options?: CallOptions): AsyncGenerator<Summary>;
  threads(request: RequestOf<'listThreads'>, options?: CallOptions): AsyncGenerator<Thread>;
  /** The pages of a search in all mailboxes. Each names in `failed` the mailboxes that it lacks. */
  accountPages(request?: RequestOf<'searchAccount'>, options?: CallOptions): AsyncGenerator<AnswerOf<'searchAccount'>>;
  /** The messages of those pages. A mailbox that cannot be read throws, unless `onFailed` is given. */
  accountMessages(request?: RequestOf<'searchAccount'>, options?: AccountListOptions): AsyncGenerator<LocatedSummary>;
  conversationPages(
    request?: RequestOf<'listConversations'>,
    options?: CallOptions,
  ): AsyncGenerator<AnswerOf<'listConversations'>>;
  /** Conversations across mailboxes. A mailbox that cannot be read throws, unless `onFailed` is given. */
  conversations(request?: RequestOf<'listConversations'>, options?: AccountListOptions): AsyncGenerator<Conversation>;
  /** Iterates over events, reconnecting as needed. It ends only on `break`, an abort or a permanent error. */
  events<Outages extends boolean = false>(
    query?: ListenQuery<Outages>,
    options?: EventsOptions,
  ): AsyncGenerator<EventFor<Outages>>;
  sync(mailbox: string, mirror?: Mirror, options?: SyncOptions): Promise<Synced>;
  /** Brings a copy of the whole account up to date. */
  syncAccount(mirror?: AccountMirror, options?: AccountSyncOptions): Promise<SyncedAccount>;
  /** The account's changes page by page, for a copy in a database of your own. */
  accountChanges(request?: RequestOf<'getAccountChanges'>, options?: CallOptions): AsyncGenerator<ChangesPage>;
  /**
   * A message's path, for `download`, `reply` and `forward`. Give `uidValidity` if the path is stored: it then cannot
   * come to name another message after the mailbox is rebuilt.
   */
  hrefOf(mailbox: string, uid: number | null, uidValidity?: number | null): string;
  /** Downloads a message or a part into memory. */
  download(href: string, options?: RequestOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Downloads in chunks, using constant memory where `fetch` can stream. */
  stream(href: string, options?: RequestOptions): AsyncGenerator<Uint8Array<ArrayBuffer>>;
  /** The matching messages as an mbox file, in chunks. */
  exportMbox(request: MboxExport, options?: CallOptions): AsyncGenerator<Uint8Array<ArrayBuffer>>;
  /** With an `idempotencyKey`, calling it again continues an import that was cut. */
  importMbox(request: MboxImport, options?: CallOptions): Promise<Imported>;
  /** Uploads an attachment. It continues after a cut, and starts again if the gateway has lost the upload. */
  upload(file: UploadSource, options?: UploadOptions): Promise<Uploaded>;
  /** Frees an upload's share of the account's limits. One that is already gone is no error. */
  deleteUpload(href: string, options?: RequestOptions): Promise<void>;
  /** Opens an IMAP or SMTP tunnel, which is already logged in if the client is. */
  tunnel(options?: TunnelOptions): Promise<Tunnel>;
}

export function createClient(options: ClientOptions | string): Client {
  const gateway = createGateway(options);
  return {
    ...createRest(gateway),
    get token() {
      return gateway.token;
    },
    logIn: logIn.bind(null, gateway),
    logOut: logOut.bind(null, gateway),
    oauthUrl: oauthUrl.bind(null, gateway),
    pages: pages.bind(null, gateway),
    messages: messages.bind(null, gateway),
    threads: threads.bind(null, gateway),
    accountPages: accountPages.bind(null, gateway),
    accountMessages: accountMessages.bind(null, gateway),
    conversationPages: conversationPages.bind(null, gateway),
    conversations: conversations.bind(null, gateway),
    events: (query, options) => events(gateway, query, options),
    sync: sync.bind(null, gateway),
    syncAccount: syncAccount.bind(null, gateway),
    accountChanges: accountChanges.bind(null, gateway),
    hrefOf: hrefOf.bind(null, gateway),
    download: download.bind(null, gateway),
    stream: stream.bind(null, gateway),
    exportMbox: exportMbox.bind(null, gateway),
    importMbox: importMbox.bind(null, gateway),
    upload: upload.bind(null, gateway),
    deleteUpload: deleteUpload.bind(null, gateway),
    tunnel: openTunnel.bind(null, gateway),
  };
}
