import { useEffect, useState } from 'preact/hooks';
import type { LemonadeError } from '../../client/index.js';
import { offers } from '../bindings.js';
import { curlAs, record } from '../curl/commands.js';
import { route } from '../route.js';
import { BASE, client, explain, publicUrl } from '../session.js';
import { createStore } from '../store.js';

const DEBOUNCE_MS = 150;
const NO_GATEWAY = 'Reconnecting… New mail will show once the gateway is back.';
const NO_EVENTS = 'New mail will not show by itself, as this gateway has events turned off.';
const NO_SERVER = 'The mail server is not answering. What you see may be out of date until it is back.';

/** Change counters: `any` for all mailboxes, and `open` for those of the list and of what is open. */
export const changeCounts = createStore({ any: 0, open: 0 });

let pending: { touchesOpen: boolean } | undefined;

/** Makes the views reload, once per burst of changes. Without `mailbox`, any mailbox may have changed. */
export function noteChange(mailbox?: string | null): void {
  const isFirst = !pending;
  const open = route.get();
  const isOpen = !mailbox || mailbox === open.mailbox || mailbox === open.in || open.thread !== undefined;
  pending = { touchesOpen: pending?.touchesOpen || isOpen };
  if (!isFirst) return;
  setTimeout(() => {
    const { any, open } = changeCounts.get();
    changeCounts.set({ any: any + 1, open: open + Number(pending?.touchesOpen) });
    pending = undefined;
  }, DEBOUNCE_MS);
}

/** Subscribes to events while the component is mounted. Returns a message if the connection has a problem. */
export function useMailEvents(user: string): string | undefined {
  const [connectionProblem, setConnectionProblem] = useState<string>();
  useEffect(() => {
    if (!offers('events')) return setConnectionProblem(NO_EVENTS);
    const controller = new AbortController();
    function onConnection(isLive: boolean, reason?: LemonadeError): void {
      setConnectionProblem(isLive ? undefined : reason?.code.startsWith('upstream_') ? NO_SERVER : NO_GATEWAY);
      if (isLive) noteChange();
    }
    async function listen(): Promise<void> {
      let wasReachable = true;
      for await (const event of client.events({ outages: true }, { signal: controller.signal, onConnection })) {
        if (event.type !== 'upstream') noteChange('mailbox' in event ? event.mailbox : undefined);
        else {
          setConnectionProblem(event.reachable ? undefined : NO_SERVER);
          if (event.reachable && !wasReachable) noteChange();
          wasReachable = event.reachable === true;
        }
      }
    }
    record('Listen for events', curlAs(user, '-N', publicUrl(`${BASE}/events`)), 'automatic');
    listen().catch(
      (error) =>
        controller.signal.aborted || setConnectionProblem(`New mail will not show by itself. ${explain(error)}`),
    );
    return () => controller.abort();
  }, [user]);
  return connectionProblem;
}
