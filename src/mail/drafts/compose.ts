import { invalidRequest } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import type { MailContext } from '../context.js';
import { compose, type Draft } from '../send/compose.js';
import { isGone } from '../send/find-original.js';
import type { Outgoing } from '../send/outgoing.js';
import { ADDRESS_FIELDS, addressFormOf, unfinishedLine } from './addresses.js';
import { type DraftHeader, THREAD_HEADERS } from './header.js';
import { formatNote, type Link, NOTE_HEADER, type Note } from './note.js';

function textFormOf(text: string): string {
  if (text === '') return 'empty';
  return `${text.includes('\r\n') ? 'crlf' : 'lf'}${/[\r\n]/.test(text.slice(-1)) ? '' : '-open'}`;
}

const hasHeader = ({ headers = {} }: Draft, name: string): boolean =>
  Object.keys(headers).some((each) => each.toLowerCase() === name.toLowerCase());

function formsOf(draft: Draft): Note['forms'] {
  const forms: Note['forms'] = {};
  for (const field of ADDRESS_FIELDS) if (draft[field] !== undefined) forms[field] = addressFormOf(draft[field]);
  for (const field of ['text', 'html'] as const)
    if (draft[field] !== undefined) forms[field] = textFormOf(draft[field]);
  if (draft.subject !== undefined) forms.subject = 'string';
  for (const name of ['date', 'message-id']) if (hasHeader(draft, name)) forms[name] = 'string';
  return forms;
}

const kindOf = ({ reply }: Draft): Link['kind'] => (reply ? (reply.toAll ? 'replyAll' : 'reply') : 'forward');

/** The old version's link, if the new version names the same message. */
function keptLink(draft: Draft, old: DraftHeader | undefined): Link | undefined {
  const [link, place] = [old?.note?.link, (draft.reply ?? draft.forward)?.place];
  if (!link || !place || link.kind !== kindOf(draft)) return undefined;
  const { name, uidValidity = link.uidValidity } = place.ref;
  return name === link.mailbox && place.uid === link.uid && uidValidity === link.uidValidity ? link : undefined;
}

/** Adds the link's UIDVALIDITY, so that a new mailbox with the same name cannot supply another original. */
function pinned(draft: Draft, { uidValidity }: Link): Draft {
  const pin = <About extends NonNullable<Draft['reply' | 'forward']>>(about: About | undefined) =>
    about && { ...about, place: { ...about.place, ref: { ...about.place.ref, uidValidity } } };
  return { ...draft, reply: pin(draft.reply), forward: pin(draft.forward) };
}

/** Copies from the old version the recipients, subject and thread headers that came from the original. */
function withoutOriginal(draft: Draft, old: DraftHeader): Draft {
  const { to, cc, subject } = old.fields();
  const thread = THREAD_HEADERS.flatMap((name) => {
    const value = old.text(name);
    return value && !hasHeader(draft, name) ? [[name, value]] : [];
  });
  return {
    ...draft,
    reply: undefined,
    forward: undefined,
    to: draft.to ?? (draft.reply && to),
    cc: draft.cc ?? (draft.reply?.toAll ? cc : undefined),
    subject: draft.subject ?? subject,
    headers: { ...Object.fromEntries(thread), ...draft.headers },
  };
}

async function composeUnfinished(context: MailContext, given: Draft, spools: Spools): Promise<Outgoing> {
  const draft = { ...given, isUnfinished: true };
  let lines = '';
  for (const field of ADDRESS_FIELDS) {
    const line = unfinishedLine(given[field] ?? [], field);
    if (line) [lines, draft[field]] = [lines + line, []];
  }
  const outgoing = await compose(context, draft, spools);
  return { ...outgoing, header: lines + outgoing.header };
}

/** Composes a draft as a message is composed for sending, and adds its note. `old` is the version that it replaces. */
export async function composeDraft(
  context: MailContext,
  draft: Draft,
  old: DraftHeader | undefined,
  spools: Spools,
): Promise<Outgoing> {
  if (hasHeader(draft, NOTE_HEADER)) throw invalidRequest(`"${NOTE_HEADER}" cannot be set in headers.`);
  const kept = keptLink(draft, old);
  const outgoing = await composeUnfinished(context, kept ? pinned(draft, kept) : draft, spools).catch((error) => {
    const needsContent = draft.forward?.isAttached || draft.quote;
    // A reply can still be saved after its original has been moved or deleted.
    if (!isGone(error) || !kept || !old || needsContent) throw error;
    return composeUnfinished(context, withoutOriginal(draft, old), spools);
  });
  const place = outgoing.marks[0]?.place;
  const link = place && {
    kind: kindOf(draft),
    mailbox: place.ref.name,
    uidValidity: place.ref.uidValidity,
    uid: place.uid,
    showsUidValidity: (draft.reply ?? draft.forward)?.place.ref.uidValidity !== undefined,
  };
  const note = formatNote({ link: link ?? kept, forms: formsOf(draft) });
  return { ...outgoing, header: `${outgoing.header.slice(0, -2)}${note}\r\n` };
}
