import { hasAttribute, isSelectable } from '../../imap/commands/list.js';
import type { ListedMailbox } from '../../imap/responses/mailboxes.js';

// The likeliest name comes first.
const COMMON_NAMES: Record<string, string> = {
  '\\All': 'all mail',
  '\\Archive': 'archive|archives|archiv|archivo|archivio|archief|arkiv|архив',
  '\\Drafts':
    'drafts|draft|entwürfe|brouillons|borradores|bozze|rascunhos|concepten|utkast|kladder|robocze|черновики|下書き|草稿|草稿箱|임시보관함',
  '\\Flagged': '',
  '\\Important': '',
  '\\Junk':
    'junk|spam|junk e-mail|junk email|junk-e-mail|bulk mail|courrier indésirable|correo no deseado|posta indesiderata|lixo eletrônico|ongewenste e-mail|skräppost|спам|迷惑メール|垃圾邮件',
  '\\Sent':
    'sent|sent items|sent messages|sent mail|gesendet|gesendete elemente|gesendete objekte|envoyés|éléments envoyés|enviados|elementos enviados|itens enviados|posta inviata|inviata|verzonden|verzonden items|skickat|sendt|wysłane|отправленные|送信済み|送信済みアイテム|已发送|보낸편지함',
  '\\Trash':
    'trash|deleted items|deleted messages|deleted|bin|papierkorb|gelöschte elemente|corbeille|éléments supprimés|papelera|elementos eliminados|cestino|lixeira|prullenbak|papperskorg|kosz|корзина|удаленные|ゴミ箱|已删除|휴지통',
};

const USES = Object.keys(COMMON_NAMES);
const GUESSES = new Map(
  Object.entries(COMMON_NAMES).flatMap(([use, names]) =>
    names
      .split('|')
      .filter(Boolean)
      .map((name, rank) => [name, { use, rank }] as const),
  ),
);
// Some servers keep all of a user's mailboxes under one of these. Deeper down, "Sent" is just a folder.
const TOP = /^(?:inbox|\[gmail\]|\[google mail\])$/;

const declaredUse = (mailbox: ListedMailbox) => USES.find((use) => hasAttribute(mailbox, use));

function guessFor(mailbox: ListedMailbox): { use: string; rank: number } | undefined {
  const name = mailbox.name.normalize().toLowerCase();
  const path = mailbox.delimiter ? name.split(mailbox.delimiter) : [name];
  const isAtTop = path.length === 1 || (path.length === 2 && TOP.test(path[0] ?? ''));
  return isAtTop && !declaredUse(mailbox) && isSelectable(mailbox) ? GUESSES.get(path.at(-1) ?? '') : undefined;
}

/** Whether its use depends on which other mailboxes exist. */
export const mayBeGuessed = (mailbox: ListedMailbox): boolean => guessFor(mailbox) !== undefined;

/**
 * The special use (RFC 6154) of each mailbox, by name. A use that the server does not declare is guessed from the
 * names.
 */
export function specialUses(mailboxes: ListedMailbox[]): Map<string, string> {
  const uses = new Map<string, string>();
  for (const mailbox of mailboxes) {
    const use = declaredUse(mailbox);
    if (use) uses.set(mailbox.name, use);
  }
  const taken = new Set(uses.values());
  const guesses = mailboxes.flatMap((mailbox) => {
    const guess = guessFor(mailbox);
    return guess ? [{ ...guess, name: mailbox.name }] : [];
  });
  for (const { name, use } of guesses.sort((a, b) => a.rank - b.rank || (a.name < b.name ? -1 : 1))) {
    if (!taken.has(use)) uses.set(name, use);
    taken.add(use);
  }
  return uses;
}
