import type { MadeRequest } from '../../client/index.js';
import { createStore } from '../store.js';

export interface Command {
  title: string;
  text: string;
}

const MAX_COMMANDS = 50;
const TITLES: Partial<Record<MadeRequest['operation'], string>> = {
  listMailboxes: 'List the folders',
  getQuota: 'Read the quota',
  getPage: 'List messages',
  getMessage: 'Read a message',
  changeFlags: 'Change flags',
  moveMessages: 'Move a message',
  deleteMessage: 'Delete a message',
  sendMail: 'Send a message',
};

const AUTOMATIC = ['listMailboxes', 'getQuota'];

/** The newest first. */
export const commands = createStore<Command[]>([]);

/** For a POSIX shell. */
const quote = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** curl asks for the password of `-u`. */
export const curlAs = (user: string, ...words: string[]): string => ['curl', '-u', user, ...words].map(quote).join(' ');

/** Records a command. A repeated read keeps its position, and automatic requests go last. */
export function record(title: string, text: string, kind: 'change' | 'read' | 'automatic' = 'change'): void {
  const others = commands.get().filter((each) => each.text !== text);
  if (kind !== 'change' && others.length < commands.get().length) return;
  commands.set(
    (kind === 'automatic' ? [...others, { title, text }] : [{ title, text }, ...others]).slice(0, MAX_COMMANDS),
  );
}

function wordsForBody(body: unknown): string[] {
  if (!(body instanceof FormData)) return body === undefined ? [] : ['--data-raw', JSON.stringify(body)];
  return [...body].flatMap(([name, value]) =>
    typeof value === 'string'
      ? ['--form-string', `${name}=${value}`]
      : ['-F', `${name}=@"${value.name.replace(/["\\]/g, '\\$&')}"`],
  );
}

export function recordRequest({ operation, method, url, body }: MadeRequest, user: string | null | undefined): void {
  const title = TITLES[operation];
  if (operation === 'logIn') {
    const login = JSON.stringify({ ...(body as object), password: 'PASSWORD' });
    commands.set([{ title: 'Log in', text: ['curl', '-c', 'jar', url, '--data-raw', login].map(quote).join(' ') }]);
  } else if (title && user) {
    const verb = ['GET', 'POST'].includes(method) ? [] : ['-X', method];
    const accept = operation === 'getMessage' ? ['-H', 'Accept: application/json'] : [];
    const kind = AUTOMATIC.includes(operation) ? 'automatic' : method === 'GET' ? 'read' : 'change';
    record(title, curlAs(user, ...verb, url, ...accept, ...wordsForBody(body)), kind);
  }
}

/** A tunnel takes no Basic credentials, so its batch begins with a login. */
export function recordImap(url: string, user: string, lines: string[]): void {
  const login = `${quote(`login LOGIN ${JSON.stringify(user)} "`)}"$PASSWORD"'"'`;
  const post = ['curl', '-H', 'Content-Type: application/vnd.lemonade', '--data-binary', '@-', url];
  record(
    'Run an IMAP command',
    `printf '%s\\n' ${[login, ...lines.map(quote)].join(' ')} | ${post.map(quote).join(' ')}`,
  );
}
