import type { LoginThrottle } from '../accounts/login-throttle.js';
import type { SessionLimiter } from '../accounts/session-limiter.js';
import { clientVanished, GatewayError, hasCode } from '../common/errors.js';
import type { Protocol } from '../config/upstreams.js';
import type { Session } from '../sessions/session.js';
import { sessionKey } from '../sessions/session-records.js';
import { type Sessions, sessionEnded } from '../sessions/sessions.js';
import type { Destination, TunnelOpener } from '../tunnel/open.js';
import type { Tunnel } from '../tunnel/tunnel.js';
import type { Exchange, Outcome, TunnelState } from '../tunnel/types.js';
import type { Owners } from './owners.js';
import { ownerWasLost, takenOver } from './ownership.js';
import type { SlotRecord, TunnelSlot } from './tunnel-slot.js';

export type Streams = Pick<Exchange, 'mode' | 'input' | 'inputLength' | 'output'>;

/** The right to use a tunnel once. It must be released, whether or not it was served. */
export interface TunnelHandle {
  readonly tunnel: Tunnel;
  /** What the cookie must become: a new value, null to clear it, or undefined to leave it. */
  readonly cookie: string | null | undefined;
  serve(streams: Streams): Promise<Outcome>;
  release(): void;
}

export interface NamedTunnelHandle extends TunnelHandle {
  /** Hears when another request wants the tunnel. */
  onContention(listener: () => void): void;
  /** Call before the client sees a byte of a turn that is not over. If this node dies, nobody knows how much it saw. */
  beforeStreaming(): Promise<void>;
}

export interface TunnelRequest extends Destination {
  token: string | undefined;
  sequence?: number;
}

export const UNNAMED = '';

/** A client's names are printable, so each protocol has its own. */
export const slotName = (protocol: Protocol, name: string): string =>
  protocol === 'imap' ? name : `${protocol}\n${name}`;

const answerIsGone = () =>
  new GatewayError(
    'outcome_unknown',
    'This request may have run before, and its answer is no longer held. It was not run again.',
  );

async function remember(session: Session, slot: TunnelSlot, changes: SlotRecord): Promise<void> {
  slot.record = { ...slot.record, ...changes };
  await session.ownership?.save();
}

/** The new owner goes on from the state before these commands, so the client must not see that they changed it. */
async function leaveState(session: Session, slot: TunnelSlot, left: TunnelState | undefined): Promise<void> {
  const wasDisowned = session.tunnels.size === 0;
  if (
    wasDisowned ||
    (await remember(session, slot, { left }).then(
      () => false,
      () => true,
    ))
  )
    throw ownerWasLost();
}

/** The client has missed an answer, and with it perhaps an EXPUNGE, a SELECT or a go-ahead. */
function forgetView(slot: TunnelSlot): void {
  const { left } = slot.record;
  if (!left?.isLoggedIn) return;
  slot.tunnel?.close(answerIsGone());
  slot.record = { ...slot.record, left: { ...left, ...(left.mailbox && { mailbox: 'unknown' }) } };
}

/** Finds or opens the tunnel that a request may use, and keeps its session in step with what happens there. */
export class Tunnels {
  constructor(
    private readonly opener: TunnelOpener,
    private readonly sessions: Sessions,
    private readonly sessionLimiter: SessionLimiter,
    private readonly throttle: LoginThrottle,
    private readonly owners: Owners,
  ) {}

  /** A connection for one stream alone. It starts logged in if the cookie is, and ends when that logs out. */
  async openDedicated(request: TunnelRequest): Promise<TunnelHandle> {
    const { token, address } = request;
    const found = token === undefined ? undefined : await this.sessions.find(token);
    const session = found?.account ? found : undefined;
    session?.checkUpstream(request.upstream);
    const permit = this.sessionLimiter.take(session ? undefined : address);
    const tunnel = await this.#open(request, session).catch((error) => {
      permit.release();
      throw error;
    });
    const letGo = session?.hold((reason) => tunnel.close(reason));
    return {
      tunnel,
      cookie: undefined,
      serve: (streams) => this.#serve(tunnel, streams, address, permit.markLoggedIn),
      release: () => {
        tunnel.close(clientVanished());
        letGo?.();
        permit.release();
      },
    };
  }

  /** A session's named tunnel, once earlier requests are done with it. Without a cookie, a new session's. */
  async acquireNamed(request: TunnelRequest, name: string, isStream: boolean): Promise<NamedTunnelHandle> {
    const { token, address, protocol } = request;
    const { sessions, owners } = this;
    const found = token === undefined ? sessions.begin(address) : { session: await this.#find(token, name), token };
    const { session } = found;
    if (token === undefined) {
      owners.adopt(session, found.token);
      session.upstream = request.upstream;
    }
    session.checkUpstream(request.upstream);
    const slot = session.slot(name);
    const leave = await slot.acquire(isStream);
    const letGo = session.hold();
    let cookie: TunnelHandle['cookie'] = token === undefined ? found.token : undefined;
    let tunnel: Tunnel;
    try {
      // A login or logout ahead in the line has made this request's cookie worthless.
      if (session.isEnded || session.key !== sessionKey(found.token)) throw sessionEnded();
      tunnel = await this.#admit(request, session, name, slot);
    } catch (error) {
      if (token === undefined) await sessions.end(session);
      letGo();
      leave();
      throw error;
    }

    let loggedInAlone = false;
    const onLogin: Exchange['onLogin'] = async (credentials) => {
      // A stream has sent its headers, so it cannot change the cookie. Its login must not outlast it.
      loggedInAlone = isStream;
      if (isStream) return;
      if (session.account || session.key !== sessionKey(found.token)) throw sessionEnded();
      cookie = await sessions.logIn(session, credentials);
      owners.adopt(session, cookie);
      session.loggedInBy = protocol;
      closeOthersNotLoggedIn(session, slot);
    };

    return {
      tunnel,
      get cookie() {
        return session.isEnded ? null : cookie;
      },
      onContention: (listener) => slot.onContention(listener),
      beforeStreaming: () => remember(session, slot, { left: { ...tunnel.stateForClient, mailbox: 'unknown' } }),
      serve: async (streams) => {
        const outcome = await this.#serve(tunnel, streams, address, onLogin);
        if (loggedInAlone) tunnel.close(sessionEnded());
        const isOver = loggedInAlone || tunnel.state.isLoggedOut;
        if (isOver) slot.tunnel = undefined;
        const cookieWasLost = cookie !== undefined && !isStream && streams.output.destroyed;
        if (cookieWasLost || (tunnel.state.isLoggedOut && endsWithTunnel(session, name, protocol)))
          await sessions.end(session);
        else await leaveState(session, slot, isOver ? undefined : (outcome.left ?? slot.record.left));
        return outcome;
      },
      release: () => {
        letGo();
        leave();
      },
    };
  }

  #serve(tunnel: Tunnel, streams: Streams, address: string, onLogin: Exchange['onLogin']): Promise<Outcome> {
    return tunnel.serve({ ...streams, onLogin, beginLogin: (user) => this.throttle.begin(address, user) });
  }

  /** A request on an open tunnel waits for no round trip to the directory. */
  #find(token: string, name: string): Session | Promise<Session> {
    const local = this.sessions.findLocal(token);
    return local?.tunnels.get(name)?.tunnel?.isOpen ? local : this.sessions.find(token);
  }

  /** A sequence is written down before its request runs, so that no later owner runs it again. */
  async #admit(request: TunnelRequest, session: Session, name: string, slot: TunnelSlot): Promise<Tunnel> {
    const { sequence } = request;
    const { sequence: last = -1, isInDoubt, left } = slot.record;
    if (session.tunnels.get(name) !== slot || this.owners.hasLost(session)) throw takenOver();
    if (isInDoubt)
      slot.record = { ...slot.record, isInDoubt: undefined, left: left && { ...left, mailbox: 'unknown' } };
    if (sequence !== undefined && (sequence <= last || isInDoubt)) {
      if (sequence === last && session.account) forgetView(slot);
      await remember(session, slot, { sequence: Math.max(sequence, last) });
      throw answerIsGone();
    }
    const tunnel = slot.tunnel?.isOpen ? slot.tunnel : await this.#replace(request, session, slot);
    // After a wait in line or a pause, this also checks that the lease still holds.
    if (sequence !== undefined || (session.account && session.ownership?.isCertain === false)) {
      await remember(session, slot, { sequence: sequence ?? slot.record.sequence });
    }
    return tunnel;
  }

  async #replace(request: TunnelRequest, session: Session, slot: TunnelSlot): Promise<Tunnel> {
    const { left } = slot.record;
    const lost = left?.isLoggedIn ? left : undefined;
    if (lost && !session.account) {
      await this.sessions.end(session);
      throw sessionEnded();
    }
    const tunnel = await this.#open({ ...request, upstream: session.upstream }, session, lost);
    slot.tunnel = tunnel;
    // A request that holds awaited data must not run either: the new connection would take its lines for commands.
    const advice = left && tunnel.adviceAfter(lost ?? { ...left, mailbox: undefined });
    if (!advice) return tunnel;
    await remember(session, slot, { left: tunnel.stateForClient, sequence: request.sequence ?? slot.record.sequence });
    throw new GatewayError('mailbox_closed', `The connection was lost, and this request did not run. ${advice}`);
  }

  async #open(request: Destination, session: Session | undefined, lost?: TunnelState): Promise<Tunnel> {
    const key = session?.key;
    const credentials = session?.account?.credentials;
    try {
      const tunnel = await this.opener.open(request, credentials, lost);
      if (!session?.isEnded && session?.key === key) return tunnel;
      tunnel.close(sessionEnded());
    } catch (error) {
      if (!session || !hasCode(error, 'login_failed')) throw error;
      throw await this.sessions.afterRefusal(session);
    }
    throw sessionEnded();
  }
}

/** They were opened under the old cookie. Each starts afresh, logged in, at its next request. */
function closeOthersNotLoggedIn(session: Session, own: TunnelSlot): void {
  for (const slot of session.tunnels.values()) {
    if (slot !== own && !slot.tunnel?.isLoggedIn) slot.tunnel?.close(sessionEnded());
  }
}

/** LOGOUT in a named tunnel leaves the others be, and a session that was there before it. */
function endsWithTunnel(session: Session, name: string, protocol: Protocol): boolean {
  const othersAreOpen = [...session.tunnels.values()].some(({ tunnel }) => tunnel?.isOpen);
  return name === UNNAMED || (!othersAreOpen && (!session.isLoggedIn || session.loggedInBy === protocol));
}
