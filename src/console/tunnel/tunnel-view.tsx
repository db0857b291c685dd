import { useEffect, useRef, useState } from 'preact/hooks';
import type { Transport } from '../../client/index.js';
import { offers } from '../bindings.js';
import { recordImap } from '../curl/commands.js';
import { size } from '../format.js';
import { Button } from '../parts/button.js';
import { Empty } from '../parts/states.js';
import { BASE, publicUrl } from '../session.js';
import { createTagger } from './tagger.js';
import { useTunnel } from './use-tunnel.js';

const CHOICES = { auto: 'Automatic', websocket: 'WebSocket', chunked: 'Chunked POST', post: 'POST and long polls' };
const isOffered = (choice: string) => choice === 'auto' || offers(choice === 'websocket' ? choice : 'post');
const EXAMPLES = ['CAPABILITY', 'LIST "" *', 'EXAMINE INBOX', 'FETCH 1 (FLAGS ENVELOPE)', 'IDLE', 'DONE'];
// These have no curl form, or carry a secret.
const UNRECORDED = /^\s*\S+\s+(?:IDLE|LOGIN|AUTHENTICATE)\b|;URLAUTH=/i;

export function TunnelView({ user, hidden }: { user: string; hidden: boolean }) {
  const connection = useRef({ tagger: createTagger(), opening: [] as string[] });
  const { entries, counts, state, open, send, close } = useTunnel((text) => connection.current.tagger.receive(text));
  const [transport, setTransport] = useState<Transport | 'auto'>('auto');
  const [typed, setTyped] = useState('');
  const history = useRef({ lines: [] as string[], place: 0 }).current;
  const [log, input] = [useRef<HTMLDivElement>(null), useRef<HTMLInputElement>(null)];
  const isOpen = typeof state !== 'string';
  useEffect(() => log.current?.scrollTo(0, log.current.scrollHeight), [entries, hidden]);
  // The control that had the focus has just been disabled or replaced.
  useEffect(() => (isOpen ? input.current : log.current?.parentElement?.querySelector('button'))?.focus(), [isOpen]);

  function connect(): void {
    connection.current = { tagger: createTagger(), opening: [] };
    void open(transport);
  }

  function run(text: string): void {
    const { line, isWhole } = connection.current.tagger.prepare(text);
    if (offers('post') && isWhole && /^\S+ \S/.test(line) && !UNRECORDED.test(line)) {
      const isOpening = /^\S+ (?:SELECT|EXAMINE) /i.test(line);
      recordImap(publicUrl(`${BASE}/lemonade`), user, isOpening ? [line] : [...connection.current.opening, line]);
      if (isOpening) connection.current.opening = [line];
    }
    history.place = history.lines.push(line);
    send(line);
  }

  function submit(event: SubmitEvent): void {
    event.preventDefault();
    run(typed);
    setTyped('');
  }

  function recall(event: KeyboardEvent): void {
    const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    history.place = Math.max(0, Math.min(history.lines.length, history.place + step));
    setTyped(history.lines[history.place] ?? '');
  }

  return (
    <main class="tunnel" hidden={hidden}>
      <div class="toolbar">
        <select
          aria-label="Transport"
          value={transport}
          disabled={state !== 'closed'}
          onChange={({ currentTarget }) => setTransport(currentTarget.value as Transport)}
        >
          {Object.entries(CHOICES)
            .filter(([value]) => isOffered(value))
            .map(([value, title]) => (
              <option key={value} value={value} disabled={value === 'chunked'}>
                {value === 'chunked' ? `${title} (not in browsers)` : title}
              </option>
            ))}
        </select>
        {state === 'closed' ? (
          <Button label="Connect" kind="primary" onClick={connect} />
        ) : (
          <Button label={isOpen ? 'Disconnect' : 'Cancel'} kind="outlined" onClick={close} />
        )}
        <p class="status" role="status">
          {isOpen
            ? `${CHOICES[state.transport]} · ↑ ${size(counts.sent)} · ↓ ${size(counts.received)}`
            : state === 'opening' && 'Connecting…'}
        </p>
      </div>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it */}
      <div ref={log} class="bytes" role="log" aria-label="Bytes" tabIndex={0}>
        {entries.map(({ id, kind, text }) => (
          <pre key={id} class={kind}>
            {text}
          </pre>
        ))}
        {entries.length === 0 && (
          <Empty icon="terminal" title="IMAP, through HTTP">
            <p>
              Connect, and type commands as you would to the server. You are already logged in, and tags are added for
              you.
            </p>
          </Empty>
        )}
      </div>
      <div class="examples">
        {EXAMPLES.map((example) => (
          <Button key={example} label={example} kind="outlined" disabled={!isOpen} onClick={() => run(example)} />
        ))}
      </div>
      <form onSubmit={submit}>
        <input
          ref={input}
          aria-label="IMAP command"
          placeholder="SELECT INBOX"
          autocapitalize="none"
          autocomplete="off"
          spellcheck={false}
          disabled={!isOpen}
          value={typed}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
          onKeyDown={recall}
        />
        <Button label="Send" kind="primary" disabled={!isOpen} />
      </form>
    </main>
  );
}
