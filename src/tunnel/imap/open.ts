import type { Credentials } from '../../auth/credentials.js';
import type { GatewaySettings } from '../../config/settings.js';
import { enable } from '../../imap/commands/capabilities.js';
import { uidsNumbered } from '../../imap/commands/messages.js';
import { select } from '../../imap/commands/select.js';
import type { ImapConnection } from '../../imap/connection.js';
import { greetingFor, openConnection } from '../../imap/open.js';
import { encodeStatus } from '../../imap/wire/encoder.js';
import type { Route } from '../../upstream/upstream.js';
import type { Router } from '../router.js';
import type { MailboxSnapshot, TunnelState } from '../types.js';
import { ImapTunnel } from './imap-tunnel.js';

export type LogIn = (route: Route, credentials: Credentials) => Promise<ImapConnection>;

const RESTORED = encodeStatus('*', 'OK', 'Reconnected. Message numbers are unchanged, but flags may not be.');

/**
 * Selects the mailbox again. The client knew every message below `uidNext`, so if as many of those remain, its sequence
 * numbers are valid. Returns the current message count, or undefined if that cannot be shown.
 */
async function reselect(connection: ImapConnection, snapshot: MailboxSnapshot): Promise<number | undefined> {
  const { wireName, isReadOnly, hasCondstore, exists } = snapshot;
  try {
    const { uidValidity, total } = await select(connection, wireName, isReadOnly ? 'read' : 'write', {
      withCondstore: hasCondstore,
    });
    if (uidValidity !== snapshot.uidValidity || total < exists) return undefined;
    const [last = Number.POSITIVE_INFINITY] = exists === 0 ? [0] : await uidsNumbered(connection, exists, exists);
    return last < snapshot.uidNext ? total : undefined;
  } catch (error) {
    if (!connection.isOpen) throw error;
    // The mailbox cannot be restored. `adviceAfter` tells the client to select it again.
    return undefined;
  }
}

export class ImapOpener {
  constructor(
    private readonly router: Router,
    private readonly settings: GatewaySettings,
    private readonly logIn: LogIn,
  ) {}

  /** With credentials, the tunnel starts logged in and greets with PREAUTH. */
  async open(credentials?: Credentials): Promise<ImapTunnel> {
    if (!credentials) {
      const { connection, greeting } = await openConnection(this.router.route, this.settings);
      return this.#tunnelOn(connection, greeting);
    }
    const connection = await this.#logIn(credentials, new Set());
    return this.#tunnelOn(connection, greetingFor(connection, 'PREAUTH', 'Logged in'), credentials);
  }

  /**
   * Replaces a lost tunnel, with no greeting. The mailbox is selected again only if its sequence numbers are unchanged.
   */
  async reopen(credentials: Credentials, { enabled: names, mailbox, awaitsData }: TunnelState): Promise<ImapTunnel> {
    const enabled = new Set(names);
    const connection = await this.#logIn(credentials, enabled);
    if (typeof mailbox !== 'object' || awaitsData)
      return this.#tunnelOn(connection, Buffer.alloc(0), credentials, enabled);
    const total = await reselect(connection, mailbox);
    if (total === undefined) {
      connection.close();
      return this.reopen(credentials, { isLoggedIn: true, enabled: names, awaitsData });
    }
    const updates = Buffer.from(total > mailbox.exists ? `* ${total} EXISTS\r\n` : '');
    const tunnel = this.#tunnelOn(connection, Buffer.concat([RESTORED, updates]), credentials, enabled);
    tunnel.state.hasMailboxSelected = true;
    tunnel.view.snapshot = { ...mailbox };
    return tunnel;
  }

  readonly #logIn = async (credentials: Credentials, enabled: Set<string>): Promise<ImapConnection> => {
    const connection = await this.logIn(this.router.route, credentials);
    await enable(connection, [...enabled]).catch((error) => {
      connection.close();
      throw error;
    });
    return connection;
  };

  #tunnelOn(
    connection: ImapConnection,
    greeting: Buffer,
    credentials?: Credentials,
    enabled = new Set<string>(),
  ): ImapTunnel {
    const { socket, unread } = connection.detach();
    const state = { isLoggedIn: credentials !== undefined, isLoggedOut: false, hasMailboxSelected: false, enabled };
    const extending = this.settings.extend ? { credentials, logIn: this.#logIn } : undefined;
    return new ImapTunnel(socket, Buffer.concat([greeting, unread]), state, this.router, this.settings, extending);
  }
}
