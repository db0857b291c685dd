import type { SessionLimiter } from '../accounts/session-limiter.js';
import type { Credentials } from '../auth/credentials.js';
import { clientVanished, GatewayError, hasCode } from '../common/errors.js';
import type { Unsubscribe } from '../common/listeners.js';
import type { Protocol } from '../config/upstreams.js';
import type { Session } from '../sessions/session.js';
import { sessionKey } from '../sessions/session-records.js';
import { type Sessions, sessionEnded } from '../sessions/sessions.js';
import type { Destination, TunnelOpener } from '../tunnel/open.js';
import type { Tunnel } from '../tunnel/tunnel.js';
import type { Exchange, Outcome, TunnelState } from '../tunnel/types.js';
import type { Owners } from './owners.js';
import { ownerWasLost, takenOver } from './ownership.js';
import type { OnLogin, TunnelAccounting } from './tunnel-accounting.js';
import type { TunnelSet } from './tunnel-set.js';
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
  /** `listener` is called when another request waits for the tunnel. */
  onContention(listener: () => void): void;
  /** Call before streaming an unfinished answer. If this node then dies, nobody knows how much the client saw. */
  beforeStreaming(): Promise<void>;
}

export interface TunnelRequest extends Destination {
  token: string | undefined;
  sequence?: number;
}

export const UNNAMED = '';

/** A client's tunnel names are printable, so the LF gives SMTP a separate namespace. */
export const slotName = (protocol: Protocol, name: string): string =>
  protocol === 'imap' ? name : `${protocol}\n${name}`;

const answerIsGone = () =>
  new GatewayError(
    'outcome_unknown',
    'This request may have run before, and its answer is no longer held. It was not run again.',
  );

async function saveRecord(set: TunnelSet, slot: TunnelSlot, changes: SlotRecord): Promise<void> {
  slot.record = { ...slot.record, ...changes };
  await set.save();
}

/** A new owner continues from the state before these commands, so after a takeover their answer must be withheld. */
async function saveFinalState(set: TunnelSet, slot: TunnelSlot, left: TunnelState | undefined): Promise<void> {
  if (![...set.slots.values()].includes(slot)) throw ownerWasLost();
  await saveRecord(set, slot, { left }).catch(() => Promise.reject(ownerWasLost()));
}

/** The client has missed an answer, and with it perhaps an EXPUNGE, a SELECT or a continuation request. */
function forgetView(slot: TunnelSlot): void {
  const { left } = slot.record;
  if (!left?.isLoggedIn) return;
  slot.tunnel?.close(answerIsGone());
  slot.record = { ...slot.record, left: { ...left, ...(left.mailbox && { mailbox: 'unknown' }) } };
}

/** Finds or opens the tunnel that a request may use, and updates the session after a login or logout in it. */
export class Tunnels {
  constructor(
    private readonly opener: TunnelOpener,
    private readonly sessions: Sessions,
    private readonly sessionLimiter: SessionLimiter,
    private readonly accounting: TunnelAccounting,
    private readonly owners: Owners,
  ) {}

  /** A connection for one stream. It starts logged in if the cookie's session is, and ends with that session. */
  async openDedicated(request: TunnelRequest): Promise<TunnelHandle> {
    const { token, address } = request;
    const found = token === undefined ? undefined : await this.sessions.find(token);
    const session = found?.account ? found : undefined;
    session?.checkUpstream(request.upstream);
    const { sessionLimiter } = this;
    const permit = session?.account
      ? sessionLimiter.takeStream(session.account.foldedId)
      : sessionLimiter.take(address);
    const releaseOpening = session?.hold();
    const tunnel = await this.#open(request, session).catch((error) => {
      permit.release();
      releaseOpening?.();
      throw error;
    });
    const releaseSession = session?.hold((reason) => tunnel.close(reason));
    releaseOpening?.();
    return {
      tunnel,
      cookie: undefined,
      serve: (streams) => this.#serve(tunnel, streams, request, (_, { foldedId }) => permit.markLoggedIn(foldedId)),
      release: () => {
        tunnel.close(clientVanished());
        releaseSession?.();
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
    const set = owners.tunnelsOf(session);
    if (token === undefined) {
      owners.adopt(set, found.token);
      session.upstream = request.upstream;
    }
    session.checkUpstream(request.upstream);
    const slot = set.slot(name);
    const releaseSlot = await slot.acquire(isStream);
    const releaseSession = session.hold();
    let cookie: TunnelHandle['cookie'] = token === undefined ? found.token : undefined;
    let tunnel: Tunnel;
    try {
      // A login or logout ahead in the queue has invalidated this request's cookie.
      if (session.isEnded || session.key !== sessionKey(found.token)) throw sessionEnded();
      tunnel = await this.#admit(request, set, name, slot);
    } catch (error) {
      if (token === undefined) await sessions.end(session);
      releaseSession();
      releaseSlot();
      throw error;
    }

    const subscriptions: Unsubscribe[] = [];
    let loggedInByStream = false;
    const onLogin: OnLogin = async (credentials, { foldedId }) => {
      // A stream has sent its headers, so it cannot change the cookie. Its login must not outlast it.
      loggedInByStream = isStream;
      if (isStream) return;
      if (session.account || session.key !== sessionKey(found.token)) throw sessionEnded();
      cookie = await sessions.logIn(session, credentials, foldedId);
      owners.adopt(set, cookie);
      set.loggedInBy = protocol;
      closeOthersNotLoggedIn(set, slot);
    };

    return {
      tunnel,
      get cookie() {
        return session.isEnded ? null : cookie;
      },
      onContention: (listener) => void subscriptions.push(slot.onContention(listener)),
      beforeStreaming: () => saveRecord(set, slot, { left: { ...tunnel.stateForClient, mailbox: 'unknown' } }),
      serve: async (streams) => {
        const outcome = await this.#serve(tunnel, streams, request, onLogin);
        if (loggedInByStream) tunnel.close(sessionEnded());
        const isOver = loggedInByStream || tunnel.state.isLoggedOut;
        if (isOver) slot.tunnel = undefined;
        const cookieWasLost = cookie !== undefined && !isStream && streams.output.destroyed;
        if (cookieWasLost || (tunnel.state.isLoggedOut && endsWithTunnel(set, name, protocol)))
          await sessions.end(session);
        else await saveFinalState(set, slot, isOver ? undefined : (outcome.finalState ?? slot.record.left));
        return outcome;
      },
      release: () => {
        for (const unsubscribe of subscriptions) unsubscribe();
        releaseSession();
        releaseSlot();
      },
    };
  }

  /** Frees one of an account's connections, if it has an unused named tunnel that its next request can restore. */
  closeIdlest(foldedId: string): boolean {
    for (const session of this.sessions.idleOf(foldedId)) {
      if (!session.account || !session.resources.some(({ isActive }) => isActive)) continue;
      for (const { tunnel } of this.owners.tunnelsOf(session).slots.values()) {
        if (!tunnel?.isOpen || !tunnel.isIdle) continue;
        tunnel.close(new GatewayError('upstream_closed', 'The connection was needed for another request.'));
        return true;
      }
    }
    return false;
  }

  #serve(tunnel: Tunnel, streams: Streams, request: Destination, onLogin: OnLogin): Promise<Outcome> {
    return tunnel.serve({ ...streams, ...this.accounting.hooksFor(tunnel, request, onLogin) });
  }

  /** A request on an open tunnel waits for no round trip to the store. */
  #find(token: string, name: string): Session | Promise<Session> {
    const local = this.sessions.findLocal(token);
    const isOpen = local && this.owners.tunnelsOf(local).slots.get(name)?.tunnel?.isOpen;
    return isOpen ? local : this.sessions.find(token);
  }

  /** A sequence is stored before its request runs, so that no later owner runs it again. */
  async #admit(request: TunnelRequest, set: TunnelSet, name: string, slot: TunnelSlot): Promise<Tunnel> {
    const [{ sequence }, { session }] = [request, set];
    const { sequence: last = -1, isInDoubt, left } = slot.record;
    if (set.slots.get(name) !== slot || this.owners.hasLost(set)) throw takenOver();
    if (isInDoubt)
      slot.record = { ...slot.record, isInDoubt: undefined, left: left && { ...left, mailbox: 'unknown' } };
    if (sequence !== undefined && (sequence <= last || isInDoubt)) {
      if (sequence === last && session.account) forgetView(slot);
      await saveRecord(set, slot, { sequence: Math.max(sequence, last) });
      throw answerIsGone();
    }
    const tunnel = slot.tunnel?.isOpen ? slot.tunnel : await this.#reconnect(request, set, slot);
    // After a wait in the queue or a pause, this also checks that the lease still holds.
    if (sequence !== undefined || (session.account && set.state === 'unconfirmed')) {
      await saveRecord(set, slot, { sequence: sequence ?? slot.record.sequence });
    }
    return tunnel;
  }

  async #reconnect(request: TunnelRequest, set: TunnelSet, slot: TunnelSlot): Promise<Tunnel> {
    const [{ left }, { session }] = [slot.record, set];
    const lost = left?.isLoggedIn ? left : undefined;
    if (lost && !session.account) {
      await this.sessions.end(session);
      throw sessionEnded();
    }
    const tunnel = await this.#open({ ...request, upstream: session.upstream }, session, lost);
    slot.tunnel = tunnel;
    // The request must not run if it needs the lost mailbox or transaction, or if it answers a continuation: the new
    // connection would read that data as commands.
    const advice = left && tunnel.adviceAfter(lost ?? { ...left, mailbox: undefined });
    if (!advice) return tunnel;
    await saveRecord(set, slot, { left: tunnel.stateForClient, sequence: request.sequence ?? slot.record.sequence });
    throw new GatewayError('mailbox_closed', `The connection was lost, and this request did not run. ${advice}`);
  }

  async #open(request: Destination, session: Session | undefined, lost?: TunnelState): Promise<Tunnel> {
    const { key, account } = session ?? {};
    const open = (credentials?: Credentials) => this.opener.open(request, credentials, lost);
    try {
      const tunnel = await (account ? account.withCredentials(open) : open());
      if (account) this.accounting.assign(tunnel, account);
      if (!session?.isEnded && session?.key === key) return tunnel;
      tunnel.close(sessionEnded());
    } catch (error) {
      if (!session || !hasCode(error, 'login_failed')) throw error;
      throw await this.sessions.afterRefusal(session, error);
    }
    throw sessionEnded();
  }
}

/** These tunnels were opened under the old cookie. Each reconnects, logged in, at its next request. */
function closeOthersNotLoggedIn(set: TunnelSet, own: TunnelSlot): void {
  for (const slot of set.slots.values()) {
    if (slot !== own && !slot.tunnel?.isLoggedIn) slot.tunnel?.close(sessionEnded());
  }
}

/** LOGOUT in a named tunnel ends the session only if no other tunnel is open, and this protocol logged it in. */
function endsWithTunnel(set: TunnelSet, name: string, protocol: Protocol): boolean {
  const othersAreOpen = [...set.slots.values()].some(({ tunnel }) => tunnel?.isOpen);
  return name === UNNAMED || (!othersAreOpen && (!set.isLoggedIn || set.loggedInBy === protocol));
}
