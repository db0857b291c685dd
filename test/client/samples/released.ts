// An app that compiled against release 0.1.0. It must keep compiling, so do not adapt it.
import {
  type Address,
  type AnswerOf,
  type Attachment,
  type CallOptions,
  type Changes,
  type Client,
  type ClientOptions,
  CommandError,
  type Completion,
  createClient,
  type ErrorCode,
  type EventsOptions,
  type ImapResponse,
  LemonadeError,
  type MadeRequest,
  type Mailbox,
  type MailEvent,
  type Message,
  type Mirror,
  type Operations,
  type Problem,
  type Quota,
  type RequestOf,
  type Summary,
  type Synced,
  type SyncOptions,
  type Thread,
  TRANSPORTS,
  type Transport,
  type Tunnel,
  type TunnelOptions,
} from 'lemonade-gateway/client';

interface AppOptions extends ClientOptions {
  name: string;
}
interface StoredEvent extends MailEvent {
  at: number;
}

const made: MadeRequest[] = [];
const options: AppOptions = { name: 'app', url: '/', cookies: true, onRequest: (request) => made.push(request) };
const mail: Client = createClient(options);

export function isAboutOneMessage({ type }: MailEvent): boolean {
  switch (type) {
    case 'added':
    case 'changed':
    case 'removed':
      return true;
    case 'mailboxes':
    case 'resync':
    case 'ready':
      return false;
  }
}

export async function listen(given: EventsOptions): Promise<unknown[]> {
  const stored: StoredEvent[] = [{ type: 'added', id: 'written by hand', at: 0 }];
  const seen: unknown[] = [];
  const events: AsyncGenerator<MailEvent> = mail.events();
  seen.push(events);
  for await (const event of mail.events({ mailbox: 'INBOX' }, given)) {
    const uid: number | undefined = event.uid;
    const { mailbox, message, flags, modseq, exists } = event;
    seen.push(uid, mailbox?.length, message?.subject, flags?.length, modseq, exists);
    if (event.type === 'removed') seen.push(event.flags?.includes('\\Seen'), event.message?.subject);
    if (event.type === 'ready' && event.mailbox) seen.push(event.mailbox.length);
    stored.push({ ...event, at: Date.now() });
  }
  return seen;
}

export async function read(call: CallOptions, mirror: Mirror, how: SyncOptions): Promise<unknown[]> {
  const { token } = await mail.logIn({ user: 'demo', password: 'demo' });
  const mailboxes: Mailbox[] = (await mail.listMailboxes()).mailboxes;
  const request: RequestOf<'getPage'> = { mailbox: 'INBOX', flag: ['seen'], limit: 5 };
  const page: AnswerOf<'getPage'> & Operations['getPage']['answer'] = await mail.getPage(request, call);
  const [summaries, threads]: [Summary[], Thread[]] = [page.messages, []];
  for await (const summary of mail.messages(request)) summaries.push(summary);
  for await (const thread of mail.threads({ mailbox: 'INBOX' })) threads.push(thread);
  const { uid } = summaries[0];
  const message: Message = await mail.getMessage({ mailbox: 'INBOX', uid });
  const [from, files]: [Address[], Attachment[]] = [message.from, message.attachments];
  const blob = new Blob([await mail.download(files[0].href)]);
  const appended: number | null = (await mail.appendMessage({ mailbox: 'INBOX', body: blob })).uid;
  await mail.sendMail({
    body: { to: from, reply: mail.hrefOf('INBOX', uid), attachments: files.map(({ href }) => ({ href })) },
  });
  const changes: Changes = await mail.getChanges({ mailbox: 'INBOX', since: '0' });
  const synced: Synced = await mail.sync('INBOX', mirror, how);
  const quota: Quota = await mail.getQuota({ mailbox: 'INBOX' });
  await mail.logOut();
  return [token.length, mailboxes, appended, changes, synced, quota];
}

export async function tunnel(transport: Transport = TRANSPORTS[0]): Promise<ImapResponse[] | [ErrorCode, Problem?]> {
  const how: TunnelOptions = { transport };
  try {
    const opened: Tunnel = await mail.tunnel(how);
    const completion: Completion = await opened.command('SELECT ?', ['INBOX']);
    return completion.responses;
  } catch (error) {
    if (error instanceof CommandError) return error.completion.responses;
    if (error instanceof LemonadeError) return [error.code, error.problem];
    throw error;
  }
}
