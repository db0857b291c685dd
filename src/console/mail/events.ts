import { useEffect, useState } from 'preact/hooks';
import { curlAs, record } from '../curl/commands.js';
import { route } from '../route.js';
import { BASE, client, explain, publicUrl } from '../session.js';
import { createStore } from '../store.js';

const DEBOUNCE_MS = 150;

/** Change counters: `any` for all mailboxes, and `open` for the open one. */
export const versions = createStore({ any: 0, open: 0 });

let pending: { touchesOpen: boolean } | undefined;

/** Makes the views reload, once per burst of changes. Without `mailbox`, any mailbox may have changed. */
export function noteChange(mailbox?: string | null): void {
  const isFirst = !pending;
  pending = { touchesOpen: pending?.touchesOpen || !mailbox || mailbox === route.get().mailbox };
  if (!isFirst) return;
  setTimeout(() => {
    const { any, open } = versions.get();
    versions.set({ any: any + 1, open: open + Number(pending?.touchesOpen) });
    pending = undefined;
  }, DEBOUNCE_MS);
}

/** Subscribes to events while the component is mounted. Returns a message if the connection has a problem. */
export function useMailEvents(user: string): string | undefined {
  const [connectionProblem, setConnectionProblem] = useState<string>();
  useEffect(() => {
    const controller = new AbortController();
    function onConnection(isLive: boolean): void {
      setConnectionProblem(isLive ? undefined : 'Reconnecting… New mail will show once the gateway is back.');
      if (isLive) noteChange();
    }
    async function listen(): Promise<void> {
      for await (const { mailbox } of client.events({}, { signal: controller.signal, onConnection }))
        noteChange(mailbox);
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
