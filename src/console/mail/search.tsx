import { useEffect, useState } from 'preact/hooks';
import type { RequestOf } from '../../client/index.js';
import { Icon } from '../parts/icon.js';
import { goTo, NO_MESSAGE } from '../route.js';

const STATES = new Map([
  ['is:unread', 'UNSEEN'],
  ['is:read', 'SEEN'],
  ['is:flagged', 'FLAGGED'],
]);

/**
 * Builds IMAP SEARCH keys. Every word or quoted phrase must match; `from:`, `to:`, `cc:` and `subject:` pick a header.
 */
export function filterFor(search: string): Pick<RequestOf<'getPage'>, 'q'> {
  const terms = search.replace(/[“”„]/g, '"').matchAll(/(?:(from|to|cc|subject):\s*)?(?:"([^"]*)"?|([^\s"]+))/gi);
  const keys = Array.from(terms, ([whole, field = 'text', phrase, word]) => {
    const text = phrase ?? word ?? '';
    return STATES.get(whole.toLowerCase()) ?? (text && `${field.toUpperCase()} "${text.replaceAll('\\', '\\\\')}"`);
  });
  return { q: keys.filter(Boolean).join(' ') || undefined };
}

export function SearchBox({ search, place }: { search: string; place: string }) {
  const [typed, setTyped] = useState(search);
  useEffect(() => setTyped(search), [search]);
  function submit(event: SubmitEvent): void {
    event.preventDefault();
    goTo({ search: typed.trim(), ...NO_MESSAGE });
    (document.activeElement as HTMLElement).blur();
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
        onInput={({ currentTarget }) => type(currentTarget.value)}
      />
    </form>
  );
}
