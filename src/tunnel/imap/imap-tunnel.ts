import type { Socket } from 'node:net';
import type { Credentials } from '../../auth/credentials.js';
import { asGatewayError, type GatewayError } from '../../common/errors.js';
import type { Limits } from '../../config/settings.js';
import { withDependents, without } from '../../imap/capabilities.js';
import type { ImapConnection } from '../../imap/connection.js';
import { encodeStatus } from '../../imap/wire/encoder.js';
import type { Router } from '../router.js';
import { Tunnel } from '../tunnel.js';
import type { ConnectionState, TunnelState } from '../types.js';
import { CommandInput } from './command-input.js';
import { CommandRelay, type RelayHost } from './command-relay.js';
import { Extender } from './extend/extender.js';
import { MailboxView } from './mailbox-view.js';
import { capabilitiesInTunnel } from './policy.js';
import { ServerLink } from './server-link.js';

/** What a tunnel needs to emulate extensions. Present only with `--extend`. */
export interface Extending {
  /** The credentials that the connection is already logged in with, if any. */
  credentials: Credentials | undefined;
  logIn(credentials: Credentials, enabled: Set<string>): Promise<ImapConnection>;
}

const HEARTBEAT = encodeStatus('*', 'OK', 'Still here');

export class ImapTunnel extends Tunnel implements RelayHost {
  readonly view = new MailboxView();
  readonly extender: Extender | undefined;
  protected readonly link: ServerLink;
  protected readonly client: CommandInput;
  readonly #relay: CommandRelay;

  /** The client sees `preface` first, and then what the server sends on `socket`. */
  constructor(
    socket: Socket,
    preface: Buffer,
    readonly state: ConnectionState,
    readonly router: Router,
    limits: Limits,
    extending?: Extending,
  ) {
    super(state.isLoggedIn, limits);
    this.link = new ServerLink(socket, preface, limits, this.monitor, {
      editCapabilities: (advertised) => {
        const capabilities = without(advertised, withDependents(router.route.upstream.settings.disableCapabilities));
        return capabilitiesInTunnel(this.extender?.advertise(capabilities) ?? capabilities, this.mode);
      },
      intercept: extending && ((frame) => this.extender?.intercept(frame) ?? false),
      onResponse: (line) => this.view.trackResponse(line),
      onProgress: () => this.onProgress(),
      onRefused: () => this.onRefused(),
      onFailure: (error) => this.close(asGatewayError(error)),
    });
    this.extender =
      extending &&
      new Extender(this.link, state, limits, this.monitor, (credentials) =>
        extending.logIn(credentials, state.enabled),
      );
    this.extender?.expectLogin(extending?.credentials !== undefined);
    this.extender?.side.useCredentials(extending?.credentials);
    this.client = new CommandInput(this, limits, this.inputMonitor);
    this.#relay = new CommandRelay(this, this.client, this.link, limits, this.monitor);
  }

  get stateForClient(): TunnelState {
    const { isLoggedIn, enabled, hasMailboxSelected } = this.state;
    const { snapshot } = this.view;
    const mailbox = snapshot && this.isOpen ? { ...snapshot } : 'unknown';
    return { isLoggedIn, enabled: [...enabled], awaitsData: this.awaitsData, ...(hasMailboxSelected && { mailbox }) };
  }

  get isIdle(): boolean {
    return (this.link.isQuiet || this.#relay.isIdling) && !this.client.isAwaitingRest && !this.extender?.isBusy;
  }

  adviceAfter({ mailbox, awaitsData }: TunnelState): string | undefined {
    const mustSelect = mailbox !== undefined && !this.state.hasMailboxSelected;
    if (!awaitsData) return mustSelect ? 'Select the mailbox again.' : undefined;
    return `A command was waiting for its data. Send the whole command again${mustSelect ? ', after selecting the mailbox' : ''}.`;
  }

  heartbeat(): void {
    const { output } = this.link;
    if (output.canSendNotice) output.send(HEARTBEAT);
  }

  override close(reason: GatewayError): void {
    super.close(reason);
    this.extender?.close();
  }

  override async onLogin(credentials: Credentials | undefined): Promise<void> {
    await super.onLogin(credentials);
    this.extender?.side.useCredentials(credentials);
  }

  protected relayInput(): Promise<void> {
    return this.#relay.relayInput();
  }

  protected get awaitsServer(): boolean {
    return (this.link.inFlight.length > 0 && !this.#relay.isIdling) || this.link.isMidResponse;
  }

  protected closingResponse({ code, message }: GatewayError): Buffer | undefined {
    return this.link.saidBye ? undefined : encodeStatus('*', 'BYE', message, code === 'too_big' ? 'TOOBIG' : undefined);
  }
}
