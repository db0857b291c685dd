import type { Socket } from 'node:net';
import type { Credentials } from '../auth/credentials.js';
import { asGatewayError, clientVanished, GatewayError } from '../common/errors.js';
import { Monitor } from '../common/monitor.js';
import { type WaitLimit, Watchdog } from '../common/watchdog.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import { serverTimeout } from '../imap/failures.js';
import type { ClientInput } from './client-input.js';
import type { Router } from './router.js';
import type { Exchange, LoginState, Outcome, ServerSide, TunnelState } from './types.js';

interface Turn {
  exchange: Exchange;
  outcome: Outcome;
  end(): void;
}

/**
 * One IMAP or SMTP connection that serves one client exchange (a turn) at a time. All three transports use this class.
 * A single loop relays commands for its whole life, so a command can begin in one POST and end in the next.
 */
export abstract class Tunnel {
  abstract readonly state: LoginState;
  abstract readonly router: Router;
  protected abstract readonly link: ServerSide;
  protected abstract readonly client: ClientInput;
  protected readonly monitor = new Monitor<GatewayError>();
  /** Apart from `monitor`, so that a response does not wake the reader of commands. */
  protected readonly inputMonitor = new Monitor<GatewayError>();
  protected mode: Exchange['mode'] = 'in-response';
  readonly #watchdog: Watchdog;
  readonly #loginTimer: NodeJS.Timeout | undefined;
  #turn: Turn | undefined;
  #awaitsData = false;

  constructor(
    isLoggedIn: boolean,
    protected readonly limits: Limits,
  ) {
    const minTimeoutMs = Math.min(limits.commandTimeout, limits.clientTimeout, limits.connectionIdleTimeout);
    this.#watchdog = new Watchdog(minTimeoutMs, () => this.#waitLimit());
    if (!isLoggedIn) {
      const expire = () =>
        this.close(limitError('client_timeout', 'The client took too long to log in', limits, 'loginTimeout'));
      this.#loginTimer = setTimeout(expire, limits.loginTimeout).unref();
    }
    void this.#run();
  }

  /** The state that the client has seen. Valid only at the end of a turn: later responses wait for the next turn. */
  abstract get stateForClient(): TunnelState;

  /** Whether the tunnel is between commands, with none running except IDLE. */
  abstract get isIdle(): boolean;

  /** What the client must redo, if this tunnel replaces a lost one whose state could not be fully restored. */
  abstract adviceAfter(lost: TunnelState): string | undefined;

  /** Sends a keep-alive line, unless that would interrupt a response. */
  abstract heartbeat(): void;

  /** Relays commands until the input ends or the client logs out. */
  protected abstract relayInput(): Promise<void>;

  protected abstract get awaitsServer(): boolean;

  /** The BYE or 421 for the client, unless the server has already sent one. */
  protected abstract closingResponse(reason: GatewayError): Buffer | undefined;

  get isOpen(): boolean {
    return !this.monitor.failure;
  }

  /** The connection to the mail server. */
  get socket(): Socket {
    return this.link.socket;
  }

  get isLoggedIn(): boolean {
    return this.state.isLoggedIn;
  }

  /** Whether the last completed turn ended at a continuation request (`+`). */
  get awaitsData(): boolean {
    return this.#awaitsData;
  }

  get exchange(): Exchange {
    if (!this.#turn) throw this.monitor.failure ?? new Error('the tunnel has no current exchange');
    return this.#turn.exchange;
  }

  /** Relays one exchange to its end. The caller must ensure that exchanges do not overlap. */
  serve(exchange: Exchange): Promise<Outcome> {
    const outcome: Outcome = { refused: false, awaitsData: false, error: this.monitor.failure };
    if (!this.isOpen) return Promise.resolve(outcome);
    const { input, output } = exchange;
    const { notify } = this.inputMonitor;
    const checkClient = () => {
      if (output.destroyed || (input.destroyed && !input.readableEnded)) this.close(clientVanished());
    };

    return new Promise((resolve) => {
      const end = () => {
        input.off('readable', notify).off('end', notify).off('close', checkClient);
        output.off('close', checkClient);
        this.link.output.detach();
        this.#turn = undefined;
        resolve({ ...outcome, finalState: this.stateForClient });
      };
      this.#turn = { exchange, outcome, end };
      this.mode = exchange.mode;
      this.client.beginTurn();
      input.on('readable', notify).on('end', notify).on('close', checkClient);
      output.on('close', checkClient);
      this.link.output.attach(output);
      this.link.relay();
      checkClient();
      this.monitor.notify();
    });
  }

  /** Closes the connection at once. If a turn is running, its client is told why. */
  close(reason: GatewayError): void {
    if (!this.isOpen) return;
    const { link } = this;
    this.monitor.fail(reason);
    this.inputMonitor.fail(reason);
    this.#watchdog.stop();
    clearTimeout(this.#loginTimer);
    link.close();
    if (!this.#turn) return;
    if (!this.state.isLoggedOut) {
      this.#turn.outcome.error = reason;
      const closingResponse =
        link.output.isBetweenResponses && !this.#turn.exchange.output.destroyed && this.closingResponse(reason);
      if (closingResponse) link.output.send(closingResponse);
    }
    this.#turn.end();
  }

  onProgress(): void {
    this.#watchdog.progress();
  }

  onRefused(error?: GatewayError): void {
    if (!this.#turn) return;
    this.#turn.outcome.refused = true;
    this.#turn.outcome.error ??= error;
  }

  async onLogin(credentials: Credentials | undefined): Promise<void> {
    clearTimeout(this.#loginTimer);
    await this.exchange.onLogin(credentials);
    this.state.isLoggedIn = true;
  }

  async awaitData(): Promise<void> {
    await this.#endTurn(() => this.link.output.isBetweenResponses, true);
  }

  async #run(): Promise<void> {
    try {
      await this.monitor.until(() => this.#turn !== undefined);
      for (;;) {
        await this.relayInput();
        if (this.state.isLoggedOut) throw new GatewayError('session_ended', 'The client logged out.');
        await this.#endTurn(() => this.link.isQuiet, false);
      }
    } catch (error) {
      this.close(asGatewayError(error));
    }
  }

  /** Ends the turn as soon as `isOver` returns true, and waits for the next turn. */
  async #endTurn(isOver: () => boolean, awaitsData: boolean): Promise<void> {
    while (!isOver()) await this.monitor.changed();
    this.#awaitsData = awaitsData;
    if (this.#turn) this.#turn.outcome.awaitsData = awaitsData;
    this.#turn?.end();
    this.onProgress();
    await this.monitor.until(() => this.#turn !== undefined);
  }

  #waitLimit(): WaitLimit {
    const { limits, link } = this;
    const closeAfter = (key: keyof Limits, what: string): WaitLimit => ({
      timeoutMs: limits[key],
      expire: () => this.close(limitError('client_timeout', what, limits, key)),
    });
    if (this.#turn && link.output.isFull) return closeAfter('clientTimeout', 'The client stopped reading');
    if (this.client.isAwaitingRest || (!this.#turn && link.isMidCommand)) {
      return closeAfter('clientTimeout', 'The client stalled in the middle of a command');
    }
    if (this.#turn && this.awaitsServer) {
      return { timeoutMs: limits.commandTimeout, expire: () => this.close(serverTimeout(limits)) };
    }
    return closeAfter('connectionIdleTimeout', 'The connection was not used');
  }
}
