import { useEffect, useState } from 'preact/hooks';
import type { RequestOf } from '../../client/index.js';
import { focusContent } from '../focus.js';
import { Icon } from '../parts/icon.js';
import { goTo, NO_MESSAGE } from '../route.js';

const STATES = new Map([
  ['is:unread', 'UNSEEN'],
  ['is:read', 'SEEN'],
  ['is:flagged', 'FLAGGED'],
]);

/** Every word or quoted phrase must match. `from:`, `to:`, `cc:` and `subject:` pick a header, by IMAP SEARCH keys. */
export function filterFor(search: string): Pick<RequestOf<'getPage'>, 'q' | 'words'> {
  const terms = search.replace(/[“”„]/g, '"').matchAll(/(?:(from|to|cc|subject):\s*)?(?:"([^"]*)"?|([^\s"]+))/gi);
  const [keys, words]: [string[], string[]] = [[], []];
  for (const [whole, field, phrase, word] of terms) {
    const [text, state] = [(phrase ?? word ?? '').trim(), STATES.get(whole.toLowerCase())];
    if (state) keys.push(state);
    else if (text && field) keys.push(`${field.toUpperCase()} "${text.replaceAll('\\', '\\\\')}"`);
    else if (text) words.push(phrase ? `"${text}"` : text);
  }
  return { q: keys.join(' ') || undefined, words: words.join(' ') || undefined };
}

export function SearchBox({ search, place }: { search: string; place: string }) {
  const [typed, setTyped] = useState(search);
  useEffect(() => setTyped(search), [search]);
  function submit(event: SubmitEvent): void {
    event.preventDefault();
    goTo({ search: typed.trim(), ...NO_MESSAGE });
    focusContent();
  }
  function leaveOnEscape(event: KeyboardEvent): void {
    if (event.key !== 'Escape' || event.isComposing) return;
    // The browser would empty the box, and so end the search.
    event.preventDefault();
    setTyped(search);
    focusContent();
  }
  function type(text: string): void {
    setTyped(text);
    if (text === '' && search !== '') goTo({ search: '' });
  }
  return (
    <form class="search" onSubmit={submit}>
      <Icon name="search" />
      <input
        type="search"
        aria-label="Search"
        placeholder={`Search ${place}`}
        title="Words, or from:ann subject:order is:unread is:flagged"
        data-key="/"
        value={typed}
        onKeyDown={leaveOnEscape}
        onInput={({ currentTarget }) => type(currentTarget.value)}
      />
    </form>
  );
}
