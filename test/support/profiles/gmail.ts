import { encodeMailboxName } from '../../../src/imap/wire/mailbox-name.js';
import { advertising } from './advertised.js';
import { messageIds } from './message-ids.js';
import type { Layer } from './proxy.js';
import { acceptUtf8, quoted, withUtf8Names } from './utf8-names.js';

export interface GmailOptions {
  /** Gmail's default. It is off here, as the tests that all servers share need `\Deleted` to stay. */
  autoExpunges?: boolean;
  /** Gives each account the `[Gmail]/` folders. They are plain folders: All Mail does not show the others' mail. */
  hasFolders?: boolean;
  /** By UID. A test may change it at any time. */
  labels?: Map<number, string[]>;
  /** Without it, names and labels are in modified UTF-7. */
  acceptsUtf8?: boolean;
}

export const APPEND_LIMIT = 35_651_584;

const CAPABILITIES = `CONDSTORE ENABLE ESEARCH LIST-EXTENDED LIST-STATUS SPECIAL-USE MOVE UIDPLUS UNSELECT NAMESPACE CHILDREN IDLE ID QUOTA LITERAL- X-GM-EXT-1 APPENDLIMIT=${APPEND_LIMIT}`;

const FOLDERS = Object.entries({
  'All Mail': '\\All',
  Drafts: '\\Drafts',
  Important: '\\Important',
  'Sent Mail': '\\Sent',
  Spam: '\\Junk',
  Starred: '\\Flagged',
  Trash: '\\Trash',
});

const limitAppends: Layer = (command, next) => {
  const [, size] = /^APPEND [^\r]*\{(\d+)\+?\}\r\n/i.exec(command) ?? [];
  return Number(size) > APPEND_LIMIT ? { untagged: [], status: 'NO [TOOBIG] Message too large.' } : next(command);
};

const serveLabels =
  (labels: Map<number, string[]>): Layer =>
  async (command, next, { state }) => {
    if (!/^(?:UID )?FETCH .* X-GM-LABELS/.test(command)) return next(command);
    const reply = await next(command.replace(' X-GM-LABELS', ''));
    const write = (label: string) => (/^\w+$/.test(label) ? label : quoted(encodeMailboxName(label, state.isUtf8)));
    const withLabels = (response: string) =>
      response.replace(/^\* \d+ FETCH \((?=.*?UID (\d+))/, (start, uid) => {
        return `${start}X-GM-LABELS (${(labels.get(Number(uid)) ?? []).map(write).join(' ')}) `;
      });
    return { ...reply, untagged: reply.untagged.map(withLabels) };
  };

const autoExpunge: Layer = async (command, next, { ask }) => {
  const reply = await next(command);
  if (!/^(?:UID )?STORE .* \+?FLAGS.*\\Deleted/i.test(command)) return reply;
  return { ...reply, untagged: [...reply.untagged, ...(await ask('EXPUNGE')).untagged] };
};

const serveFolders: Layer = async (command, next, { ask }) => {
  const reply = await next(command);
  if (/^(?:LOGIN|AUTHENTICATE) /i.test(command) && reply.status.startsWith('OK'))
    for (const [name] of FOLDERS) await ask(`CREATE "[Gmail]/${name}"`);
  function withUse(response: string): string {
    const [, use] = FOLDERS.find(([name]) => response.replace(/"$/, '').endsWith(`[Gmail]/${name}`)) ?? [];
    return use ? response.replace(/^\* LIST \((\))?/, (_, end) => `* LIST (${use}${end ?? ' '}`) : response;
  }
  return { ...reply, untagged: reply.untagged.map(withUse) };
};

export const gmail = ({ autoExpunges, hasFolders, labels = new Map(), acceptsUtf8 = true }: GmailOptions = {}) =>
  advertising(acceptsUtf8 ? `${CAPABILITIES} UTF8=ACCEPT` : CAPABILITIES, {
    layers: [
      limitAppends,
      ...(acceptsUtf8 ? [acceptUtf8] : []),
      serveLabels(labels),
      messageIds({ id: 'X-GM-MSGID', thread: 'X-GM-THRID', format: String }),
      ...(autoExpunges ? [autoExpunge] : []),
      ...(hasFolders ? [serveFolders] : []),
    ],
    onUntagged: withUtf8Names,
  });
