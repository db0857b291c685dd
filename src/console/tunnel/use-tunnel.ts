import { useEffect, useRef, useState } from 'preact/hooks';
import type { Transport, Tunnel } from '../../client/index.js';
import { client, explain } from '../session.js';

export interface Entry {
  id: number;
  kind: 'sent' | 'received' | 'note' | 'error';
  text: string;
}

// A FETCH can bring gigabytes.
const [MAX_ENTRIES, MAX_ENTRY_LENGTH] = [300, 50_000];

/** Replaces control characters with their Unicode control pictures. */
const visible = (text: string): string =>
  text.replace(/[^ -~\x80-\uffff]/g, (control) => {
    const picture = String.fromCharCode(0x2400 + Math.min(control.charCodeAt(0), 0x21));
    return control === '\n' ? `${picture}\n` : picture;
  });

/** One tunnel at a time, and the record of its bytes. */
export function useTunnel(onReceived: (text: string) => void) {
  const [entries, setEntries] = useState<Entry[]>([]);
  const [counts, setCounts] = useState({ sent: 0, received: 0 });
  const [state, setState] = useState<'closed' | 'opening' | Tunnel>('closed');
  const controller = useRef<AbortController>();
  useEffect(() => () => controller.current?.abort(), []);

  function show(kind: Entry['kind'], text: string, bytes = 0): void {
    if (kind === 'sent' || kind === 'received') setCounts((before) => ({ ...before, [kind]: before[kind] + bytes }));
    setEntries((before) => {
      const last = before.at(-1);
      if (kind !== 'received' || last?.kind !== kind)
        return [...before.slice(-MAX_ENTRIES), { id: (last?.id ?? 0) + 1, kind, text }];
      const joined = last.text + text;
      return before.with(-1, {
        ...last,
        text: joined.length > MAX_ENTRY_LENGTH ? `…${joined.slice(-MAX_ENTRY_LENGTH)}` : joined,
      });
    });
  }

  async function open(transport: Transport | 'auto'): Promise<void> {
    controller.current = new AbortController();
    const { signal } = controller.current;
    const decoder = new TextDecoder();
    setState('opening');
    setCounts({ sent: 0, received: 0 });
    try {
      const tunnel = await client.tunnel({ transport, signal });
      signal.addEventListener('abort', () => tunnel.close());
      setState(tunnel);
      show('note', `Connected by ${tunnel.transport}.`);
      for await (const bytes of tunnel) {
        const text = decoder.decode(bytes, { stream: true });
        onReceived(text);
        show('received', visible(text), bytes.length);
      }
      show('note', 'The server has closed the connection.');
    } catch (error) {
      if (signal.aborted) show('note', 'Disconnected.');
      else show('error', explain(error));
    }
    setState('closed');
  }

  function send(line: string): void {
    if (typeof state === 'string') return;
    const bytes = new TextEncoder().encode(`${line}\r\n`);
    show('sent', visible(`${line}\r\n`), bytes.length);
    // A failed write also fails the read loop in `open`, which shows the error.
    state.write(bytes).catch(() => {});
  }

  return { entries, counts, state, open, send, close: () => controller.current?.abort() };
}
