import type { MadeRequest } from '../../client/index.js';
import { listOf, type Route, route } from '../route.js';
import { user, userStore } from '../store.js';

export interface Command {
  title: string;
  text: string;
  isAutomatic?: boolean;
}

/** A read is the user's action only when it is the first to load what the user has just gone to. */
type Target = 'list' | 'message' | 'settings';

const MAX_COMMANDS = 50;
const OPERATIONS: Partial<Record<MadeRequest['operation'], [title: string, kind?: Target | 'automatic']>> = {
  listMailboxes: ['List the folders', 'automatic'],
  getQuota: ['Read the quota', 'automatic'],
  getPage: ['List messages', 'list'],
  listThreads: ['List conversations', 'list'],
  listConversations: ['List conversations', 'list'],
  searchAccount: ['Search all folders', 'list'],
  getMessage: ['Read a message', 'message'],
  getConversation: ['Read a conversation', 'message'],
  getDraft: ['Read a draft', 'automatic'],
  changeFlags: ['Change flags'],
  storeFlags: ['Change flags'],
  moveMessages: ['Move messages'],
  deleteMessage: ['Delete a message'],
  expunge: ['Delete messages'],
  sendMail: ['Send a message'],
  createDraft: ['Save a draft', 'automatic'],
  replaceDraft: ['Save a draft', 'automatic'],
  createMailbox: ['Create a folder'],
  renameMailbox: ['Rename a folder'],
  deleteMailbox: ['Delete a folder'],
  listTokens: ['List the tokens', 'settings'],
  createToken: ['Make a token'],
  revokeToken: ['Revoke a token'],
  listSessions: ['List the sessions', 'automatic'],
  listSubscriptions: ['List the subscriptions', 'automatic'],
  createSubscription: ['Subscribe to new mail'],
  deleteSubscription: ['End a subscription'],
};

const PLACEHOLDERS = {
  password: 'PASSWORD',
  webPush: { endpoint: 'ENDPOINT', keys: { p256dh: 'P256DH', auth: 'AUTH' } },
};

/** The user's latest action first, and automatic requests last. */
export const commands = userStore<Command[]>([]);

let awaited: Target | undefined;
/** Whether the user has pressed nothing since opening a message. */
let isOpening = false;
let login: string | undefined;

const messageOf = (place: Route): string =>
  place.thread || place.uid ? `${place.thread} ${place.in} ${place.uid}` : '';

function expectReadFor(now: Route, before?: Route): void {
  isOpening ||= messageOf(now) !== '' && (!before || messageOf(now) !== messageOf(before));
  if (now.view === 'settings') awaited = 'settings';
  else if (messageOf(now) && (!before || messageOf(now) !== messageOf(before))) awaited = 'message';
  else if (!before || listOf(now) !== listOf(before)) awaited = 'list';
}

route.onChange(expectReadFor);
user.onChange((name) => {
  expectReadFor(route.get());
  if (name && login) record('Log in', login);
  if (name) login = undefined;
});
for (const type of ['pointerdown', 'keydown']) {
  addEventListener(
    type,
    () => {
      isOpening = false;
    },
    true,
  );
}

/** For a POSIX shell. */
const quote = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

export const curl = (...words: string[]): string => ['curl', ...words].map(quote).join(' ');

/** curl asks for the password of `-u`. */
export const curlAs = (name: string, ...words: string[]): string => curl('-u', name, ...words);

/** An automatic request displaces no action, and only the latest of its kind is kept. */
export function record(title: string, text: string, kind: 'action' | 'automatic' = 'action'): void {
  const all = commands.get();
  if (kind === 'action')
    commands.set([{ title, text }, ...all.filter((each) => each.text !== text)].slice(0, MAX_COMMANDS));
  else if (!all.some((each) => each.text === text))
    commands.set([
      ...all.filter((each) => !each.isAutomatic || each.title !== title),
      { title, text, isAutomatic: true },
    ]);
}

/** Gives the latest action of this title another command. */
export function rewrite(title: string, text: string): void {
  const old = commands.get().find((each) => each.title === title);
  commands.set(commands.get().filter((each) => each !== old));
  record(title, text);
}

function wordsForBody(body: unknown): string[] {
  if (body === undefined) return [];
  if (!(body instanceof FormData)) {
    const hidden = Object.entries(PLACEHOLDERS).filter(([name]) => name in Object(body));
    return ['--data-raw', JSON.stringify({ ...(body as object), ...Object.fromEntries(hidden) })];
  }
  return [...body].flatMap(([name, value]) =>
    typeof value === 'string'
      ? ['--form-string', `${name}=${value}`]
      : ['-F', `${name}=@"${value.name.replace(/["\\]/g, '\\$&')}"`],
  );
}

export function recordRequest({ operation, method, url, body }: MadeRequest): void {
  if (operation === 'logIn') login = curl('-c', 'jar', url, ...wordsForBody(body));
  const [name, [title, kind] = []] = [user.get(), OPERATIONS[operation]];
  // Before it lists conversations, the list reads one message to learn the folder's UIDNEXT.
  const isProbe = operation === 'getPage' && /[?&]limit=1(&|$)/.test(url);
  if (!name || !title || isProbe) return;
  const marksAsRead = isOpening && `${(body as { add?: string[] } | undefined)?.add}` === '\\Seen';
  const isAction = kind ? kind === awaited : !marksAsRead;
  if (isAction && kind) awaited = undefined;
  const verb = method === (body === undefined ? 'GET' : 'POST') ? [] : ['-X', method];
  const accept = ['getMessage', 'getDraft'].includes(operation) ? ['-H', 'Accept: application/json'] : [];
  record(title, curlAs(name, ...verb, url, ...accept, ...wordsForBody(body)), isAction ? 'action' : 'automatic');
}

/** A tunnel takes no Basic credentials, so its batch begins with a login. */
export function recordImap(url: string, name: string, lines: string[]): void {
  const first = `${quote(`login LOGIN ${JSON.stringify(name)} "`)}"$PASSWORD"'"'`;
  const post = curl('-H', 'Content-Type: application/vnd.lemonade', '--data-binary', '@-', url);
  record('Run an IMAP command', `printf '%s\\n' ${[first, ...lines.map(quote)].join(' ')} | ${post}`);
}
