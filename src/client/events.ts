import type { Event, EventsQuery, Summary } from './api.generated.js';
import { decode } from './bytes.js';
import { hasCode, isTransient, LemonadeError } from './errors.js';
import type { Gateway } from './http/gateway.js';
import { Reader } from './reader.js';
import { JSON_TYPE } from './rest.js';
import { AdaptiveTimeouts, backOff, SECOND, sleep } from './time.js';

interface FieldsByType {
  ready: unknown;
  added: { mailbox: string; uid: number; message: Summary };
  changed: { mailbox: string; uid: number; flags: string[]; modseq: string | null };
  removed: { mailbox: string; uid: number };
  mailboxes: { mailbox: string | null; exists: boolean };
  resync: { mailbox: string | null };
  upstream: { reachable: boolean };
}

/** An event that any listener can get. */
export interface MailEvent extends Event {
  type: Exclude<Event['type'], 'upstream'>;
}

/** An event, discriminated by `type`. The fields of the other types stay optional, so they can be read on any event. */
export type AccountEvent<Type extends Event['type'] = MailEvent['type']> = {
  [Each in Type]: Event & { type: Each } & FieldsByType[Each];
}[Type];

export type ListenQuery<Outages> = Omit<EventsQuery, 'streamToken'> & { outages?: Outages };

/** `upstream` events come only with `outages`, so other listeners need no case for them. */
export type EventFor<Outages> = AccountEvent<MailEvent['type'] | (Outages extends true ? 'upstream' : never)>;

export interface EventsOptions {
  signal?: AbortSignal;
  /** Called when the connection is lost, with the reason, and when it is restored. */
  onConnection?(isLive: boolean, reason?: LemonadeError): void;
}

const STREAM_TYPE = 'text/event-stream';
// A stream that has not started by then is being buffered by the runtime or a proxy.
const STREAM_PROBE_MS = 3 * SECOND;
// Twice the gateway's default heartbeat interval, plus a margin.
const MAX_SILENCE_MS = 60 * SECOND;

/** Yields events by SSE, falling back to long polls. After a disconnect, it resumes from the last event's id. */
export async function* events<Outages extends boolean = false>(
  gateway: Gateway,
  { lastEventId, ...query }: ListenQuery<Outages> = {},
  { signal, onConnection }: EventsOptions = {},
): AsyncGenerator<EventFor<Outages>> {
  const [url, timeouts] = [gateway.urlOf('/events', query), new AdaptiveTimeouts()];
  const headersFor = (accept: string) => ({ accept, ...(lastEventId && { 'last-event-id': lastEventId }) });
  let [mayStream, failures] = [gateway.runtime.streams, 0];
  let isLive: boolean | undefined;

  function report(reason?: LemonadeError): void {
    if (!reason) failures = 0;
    if (isLive !== !reason) onConnection?.(!reason, reason);
    isLive = !reason;
  }

  async function* stream(): AsyncGenerator<EventFor<Outages>> {
    mayStream = false;
    const answer = await gateway.send('GET', url, {
      signal,
      headers: headersFor(STREAM_TYPE),
      timeoutMs: STREAM_PROBE_MS,
    });
    try {
      if (!answer.hasType(STREAM_TYPE)) throw await answer.failure();
      const reader = new Reader(answer.nextChunk);
      const fields = new Map<string, string>();
      for (let line = await reader.line(); line; line = await reader.line()) {
        const [, name, value = ''] = /^([^:\n]*): ?(.*)\n$/s.exec(decode(line)) ?? [];
        // Only a failed stream starts with a comment line.
        if (!mayStream && name === '') break;
        [mayStream, answer.exchange.timeoutMs] = [true, MAX_SILENCE_MS];
        report();
        if (name !== undefined) fields.set(name, value);
        if (name !== 'data') continue;
        lastEventId = fields.get('id');
        yield { ...JSON.parse(value), type: fields.get('event'), id: lastEventId };
      }
      throw new LemonadeError('network_error', 'The stream of events has ended.');
    } finally {
      answer.cancel();
    }
  }

  async function* poll(): AsyncGenerator<EventFor<Outages>> {
    const found = await timeouts.poll(async (timeoutMs) => {
      const headers = { ...headersFor(JSON_TYPE), ...(isLive ? timeouts.preferHeader : { prefer: 'wait=0' }) };
      const answer = await gateway.send('GET', url, { signal, headers, timeoutMs });
      return answer.json<{ events: EventFor<Outages>[]; lastEventId: string }>();
    });
    report();
    lastEventId = found.lastEventId;
    yield* found.events;
  }

  for (;;) {
    const triesStream = mayStream;
    try {
      yield* triesStream ? stream() : poll();
    } catch (error) {
      if (!isTransient(error) && !hasCode(error, 'too_many_requests')) throw error;
      if (triesStream && !mayStream && hasCode(error, 'timeout')) continue;
      // Only a time-out shows that streaming is blocked. After other errors, SSE is tried again.
      mayStream ||= triesStream;
      // A single failure is not reported, because proxies routinely close long connections.
      if (failures > 0) report(error as LemonadeError);
      await sleep(backOff(failures++, 15 * SECOND), signal);
    }
  }
}
