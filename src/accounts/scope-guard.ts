import { GatewayError, invalidRequest } from '../common/errors.js';
import { type CommandGuard, mailboxesNamedIn } from '../imap/command-guard.js';
import type { ImapConnection } from '../imap/connection.js';
import { type Argument, syntaxOf } from '../imap/wire/encoder.js';
import { decodeMailboxName } from '../imap/wire/mailbox-name.js';
import { coversMailbox, hasRight, type Scope } from './scope.js';

// A listing takes a pattern, and its results are filtered instead.
const LISTS = /^(?:LIST|LSUB|FIND)\b/i;
const IN_SELECTED_MAILBOX = /^(?:UID|FETCH|STORE|SEARCH|SORT|THREAD|COPY|MOVE|EXPUNGE)\b/i;
const TRANSFERS = /^(?:UID )?(?:COPY|MOVE|RENAME)\b/i;
// A rename moves the children too, and a quota counts the mail of the whole account.
const BEYOND_ONE_MAILBOX = /^(?:RENAME|[GS]ETQUOTA)/i;
// These keys tell which other mailboxes hold a message.
const SEARCHES_ELSEWHERE = /^(?:UID )?(?:SEARCH|SORT|THREAD)\b.*\bX-(?:GM-RAW|GM-LABELS|MAILBOX)\b/i;

/** It is the same whether or not the mailbox exists, and does not name it. */
const outsideScope = () =>
  new GatewayError('mailbox_not_found', 'There is no such mailbox among those that this token may use.');

/** Holds a token to its mailboxes. Every command of its requests and watchers passes through here. */
export class ScopeGuard implements CommandGuard {
  constructor(
    private readonly scope: Scope,
    private readonly connection: ImapConnection,
  ) {}

  shows(name: string): boolean {
    return coversMailbox(this.scope, name);
  }

  check(command: readonly Argument[]): void {
    const { scope, connection } = this;
    const words = syntaxOf(command);
    // Otherwise the token could move a message into Drafts, and open it there.
    if (TRANSFERS.test(words) && hasRight(scope, 'draft') && !hasRight(scope, 'read'))
      throw new GatewayError('not_allowed', 'A token with draft needs read too, to copy, move or rename.');
    if (!scope.mailboxes || LISTS.test(words)) return;
    if (BEYOND_ONE_MAILBOX.test(words))
      throw new GatewayError('not_allowed', 'Renaming and quotas need a token that is not limited to some mailboxes.');
    if (SEARCHES_ELSEWHERE.test(words))
      throw invalidRequest('A token that is limited to some mailboxes cannot use X-GM-RAW, X-GM-LABELS or X-MAILBOX.');
    const named = mailboxesNamedIn(command);
    // An earlier request may have left another mailbox selected.
    if (IN_SELECTED_MAILBOX.test(words) && connection.selected) named.push(connection.selected.wireName);
    if (!named.every((wireName) => this.shows(decodeMailboxName(wireName, connection.speaksUtf8))))
      throw outsideScope();
  }
}
