import type { Conversation, LocatedSummary, MailboxFailure, Summary, Thread } from './api.generated.js';
import { LemonadeError } from './errors.js';
import type { Gateway } from './http/gateway.js';
import { type AnswerOf, type CallOptions, call, JSON_TYPE, type RequestOf } from './rest.js';

export interface AccountListOptions extends CallOptions {
  /** Called once for each mailbox that cannot be read. Without it, such a mailbox throws a `MailboxesError`. */
  onFailed?(failure: MailboxFailure): void;
}

export class MailboxesError extends LemonadeError {
  constructor(readonly failed: MailboxFailure[]) {
    super('mailboxes_failed', `These mailboxes cannot be read: ${failed.map(({ mailbox }) => mailbox).join(', ')}.`);
  }
}

/** `root` is what each `next` must start with. */
async function* follow<Page extends { next: string | null }>(
  gateway: Gateway,
  root: string,
  first: () => Promise<Page>,
  options: CallOptions = {},
): AsyncGenerator<Page> {
  const headers = { accept: JSON_TYPE, ...options.headers };
  let page = await first();
  yield page;
  while (page.next) {
    page = await (await gateway.send('GET', gateway.resolve(page.next, root), { ...options, headers })).json<Page>();
    yield page;
  }
}

/** Failures come before their page's items, so that a loop that ends early has not missed them. */
async function* reportingFailures<Page extends { failed: MailboxFailure[] }>(
  source: AsyncGenerator<Page>,
  { onFailed }: AccountListOptions = {},
): AsyncGenerator<Page> {
  const reported = new Set<string>();
  for await (const page of source) {
    for (const failure of page.failed) {
      if (!onFailed) throw new MailboxesError(page.failed);
      if (!reported.has(failure.mailbox)) onFailed(failure);
      reported.add(failure.mailbox);
    }
    yield page;
  }
}

export const pages = (
  gateway: Gateway,
  request: RequestOf<'getPage'>,
  options?: CallOptions,
): AsyncGenerator<AnswerOf<'getPage'>> =>
  follow(gateway, '/mail/', () => call(gateway, 'getPage', request, options), options);

export async function* messages(
  gateway: Gateway,
  request: RequestOf<'getPage'>,
  options?: CallOptions,
): AsyncGenerator<Summary> {
  for await (const page of pages(gateway, request, options)) yield* page.messages;
}

export async function* threads(
  gateway: Gateway,
  request: RequestOf<'listThreads'>,
  options?: CallOptions,
): AsyncGenerator<Thread> {
  const first = () => call(gateway, 'listThreads', request, options);
  for await (const page of follow(gateway, '/mail/', first, options)) yield* page.threads;
}

export const accountPages = (
  gateway: Gateway,
  request?: RequestOf<'searchAccount'>,
  options?: CallOptions,
): AsyncGenerator<AnswerOf<'searchAccount'>> =>
  follow(gateway, '/messages?', () => call(gateway, 'searchAccount', request, options), options);

export async function* accountMessages(
  gateway: Gateway,
  request?: RequestOf<'searchAccount'>,
  options?: AccountListOptions,
): AsyncGenerator<LocatedSummary> {
  for await (const page of reportingFailures(accountPages(gateway, request, options), options)) yield* page.messages;
}

export const conversationPages = (
  gateway: Gateway,
  request?: RequestOf<'listConversations'>,
  options?: CallOptions,
): AsyncGenerator<AnswerOf<'listConversations'>> =>
  follow(gateway, '/threads?', () => call(gateway, 'listConversations', request, options), options);

export async function* conversations(
  gateway: Gateway,
  request?: RequestOf<'listConversations'>,
  options?: AccountListOptions,
): AsyncGenerator<Conversation> {
  for await (const page of reportingFailures(conversationPages(gateway, request, options), options))
    yield* page.threads;
}
