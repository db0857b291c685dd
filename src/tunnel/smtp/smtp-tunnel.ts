import type { GatewayError } from '../../common/errors.js';
import type { Limits } from '../../config/settings.js';
import type { SmtpConnection } from '../../smtp/connection.js';
import { ownReply } from '../../smtp/reply.js';
import { ClientInput } from '../client-input.js';
import type { Router } from '../router.js';
import { Tunnel } from '../tunnel.js';
import type { LoginState, TunnelState } from '../types.js';
import { SmtpLink } from './smtp-link.js';
import { SmtpRelay } from './smtp-relay.js';

export class SmtpTunnel extends Tunnel {
  readonly state: LoginState;
  protected readonly link: SmtpLink;
  protected readonly client: ClientInput;
  /** The connection has time-outs of its own. */
  protected get awaitsServer(): boolean {
    return false;
  }
  readonly #relay: SmtpRelay;

  constructor(
    connection: SmtpConnection,
    greeting: Buffer | undefined,
    isLoggedIn: boolean,
    readonly router: Router,
    limits: Limits,
  ) {
    super(isLoggedIn, limits);
    this.state = { isLoggedIn, isLoggedOut: false };
    this.link = new SmtpLink(connection, this.monitor, this);
    this.client = new ClientInput(this, limits, this.inputMonitor, 'lines');
    this.#relay = new SmtpRelay(this, this.client, this.link, limits);
    if (greeting) this.link.output.send(greeting);
  }

  get stateForClient(): TunnelState {
    const { isLoggedIn, awaitsData } = this;
    return { isLoggedIn, enabled: [], awaitsData, isInTransaction: this.#relay.transaction.isOpen };
  }

  get isIdle(): boolean {
    return !this.#relay.isBusy && !this.#relay.transaction.isOpen;
  }

  adviceAfter({ isInTransaction, awaitsData, mailbox }: TunnelState): string | undefined {
    return isInTransaction || awaitsData || mailbox
      ? 'The unfinished message was discarded. Begin again with MAIL.'
      : undefined;
  }

  /** SMTP has no unsolicited reply that could serve as a keep-alive. */
  heartbeat(): void {}

  protected relayInput(): Promise<void> {
    return this.#relay.relayInput();
  }

  protected closingResponse({ message }: GatewayError): Buffer | undefined {
    return this.link.sentClosingReply ? undefined : ownReply(421, `4.3.0 ${message}`);
  }
}
