import type { Address, Message } from '../../client/index.js';
import { addressList } from '../format.js';
import { warn } from '../parts/toast.js';
import { client, explain, user as loggedIn } from '../session.js';
import { createStore, userStore } from '../store.js';
import { closeIfOpen, type MessageRef } from './actions.js';
import { type Content, type DraftJson, filesOf, linkOf, splitBody } from './writing/content.js';
import { Editor } from './writing/editor.js';
import { ownAddressIn, quotationPreview, type ReplyKind, replyFields } from './writing/reply.js';
import { clientOf, findMailbox } from './writing/requests.js';
import { DOUBT_HEADER } from './writing/versions.js';

/** The open draft. It survives the end of a session, and reappears when the same user logs in. */
export const draft = createStore<Editor | undefined>(undefined);

/** The From of the latest message in Sent, for a user name that is not an address. */
const lastSender = userStore<Address | undefined>(undefined);

/** Whether a draft will reappear when its writer logs in again. It tells nothing of the writer or the text. */
export const hasKeptDraft = (): boolean => draft.get() !== undefined && !draft.get()?.outcome;

function saveNow(): void {
  if (draft.get()?.isWorthKeeping) void draft.get()?.autosave();
}

addEventListener('beforeunload', (event) => draft.get()?.hasUnsavedWork && event.preventDefault());
addEventListener('online', saveNow);
document.addEventListener('visibilitychange', saveNow);
loggedIn.onChange((name) => (name === draft.get()?.user ? saveNow() : draft.get()?.uploads.stop()));

async function learnSender(editor: Editor): Promise<void> {
  const mailbox = await findMailbox(editor.user, '\\Sent');
  const page = mailbox ? await clientOf(editor.user).getPage({ mailbox, limit: 1 }) : undefined;
  const sender = page?.messages[0]?.from[0];
  if (!sender || loggedIn.get() !== editor.user) return;
  lastSender.set(sender);
  editor.suggestSender(addressList([sender]));
}

function begin(user: string, given: Partial<Content['fields']>, rest: Partial<Content> = {}): Editor | undefined {
  if (draft.get()?.user === user || loggedIn.get() !== user) return undefined;
  const from = given.from || (user.includes('@') ? user : '');
  const fields = { to: '', cc: '', bcc: '', subject: '', text: '', ...given, from };
  const editor = new Editor(user, { fields, files: [], revision: 0, ...rest });
  draft.set(editor);
  // If that fails, the writer types the address.
  if (!from) learnSender(editor).catch(() => {});
  return editor;
}

export function beginDraft(user: string, fields: Partial<Content['fields']> = {}): void {
  begin(user, fields);
}

const threadHeadersOf = (parent: string | null, references: string[] = []) =>
  parent
    ? { 'In-Reply-To': parent, References: [...new Set([...references.slice(0, 1), parent])].join(' ') }
    : undefined;

const referencesOf = ({ headers }: Message) => headers.references?.[0]?.match(/<[^<>\s]+>/g) ?? [];

export function beginReply(kind: ReplyKind, user: string, place: MessageRef, message: Message): void {
  const href = client.hrefOf(place.mailbox, place.uid, place.uidvalidity);
  const from = user.includes('@') ? user : ownAddressIn(message, user, place.mailbox)?.address;
  const fields = { from, ...replyFields(kind, message, from ?? lastSender.get()?.address ?? '') };
  const isForward = kind === 'forward';
  // The gateway refuses to quote only the start of a message that is forwarded.
  const original = isForward && message.truncated ? 'attach' : 'quote';
  const messageId = /^[!-~]{1,900}$/.test(message.messageId ?? '') ? message.messageId : null;
  const editor = begin(user, fields, {
    link: { [isForward ? 'forward' : 'reply']: href, originalMessageId: messageId ?? undefined },
    original,
    kept: original === 'quote' ? { text: quotationPreview(kind, message) } : undefined,
    threadHeaders: isForward ? undefined : threadHeadersOf(messageId, referencesOf(message)),
    revision: 1,
  });
  // The attachments that go along are listed, and can be removed, once they are part of the draft.
  if (isForward) void editor?.autosave();
}

const asTyped = (given: DraftJson['to'] = []): string =>
  [given]
    .flat()
    .map((each) => (typeof each === 'string' ? each : addressList([{ ...each, name: each.name ?? null }])))
    .join(', ');

/** Opens a message in Drafts for editing. */
export async function openDraft(user: string, place: MessageRef): Promise<void> {
  try {
    // A URL that was typed may lack the UIDVALIDITY.
    const { mailbox, uid } = place;
    const uidvalidity =
      place.uidvalidity ?? (await clientOf(user).getPage({ mailbox, limit: 1 })).uidValidity ?? undefined;
    // This has the flags, the console's own headers and a text for a draft that is only HTML.
    const message = await clientOf(user).getMessage({ mailbox, uid, uidvalidity });
    const stored = await clientOf(user).getDraft({ uid, uidvalidity });
    const { from, to, cc, bcc, subject = '', replyTo, headers } = stored;
    const { words, kept } = splitBody(stored.text ?? (stored.html ? (message.text ?? '') : ''), stored.html);
    const isSubmitted = message.flags.some((flag) => flag.toLowerCase() === '$submitted');
    const editor = begin(
      user,
      { from: asTyped(from), to: asTyped(to), cc: asTyped(cc), bcc: asTyped(bcc), subject, text: words },
      {
        kept,
        files: filesOf(stored),
        link: linkOf(stored),
        threadHeaders: threadHeadersOf(message.inReplyTo, referencesOf(message)),
        others: { replyTo, headers },
        doubt: isSubmitted || DOUBT_HEADER.toLowerCase() in message.headers ? 'earlier' : undefined,
      },
    );
    if (!editor) return;
    editor.isWorthKeeping = true;
    Object.assign(editor.versions, { current: { uid, uidvalidity }, isSubmitted });
    // The first save replaces that message.
    closeIfOpen(place);
  } catch (error) {
    if (loggedIn.get() === user) warn(explain(error));
  }
}
