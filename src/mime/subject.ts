const BLOB = String.raw`\[[^[\]]*\] ?`;
const LEADER = new RegExp(`^(?: |(?:re|fwd?) ?(?:${BLOB})?:|${BLOB}(?=.))`, 'i');
const TRAILER = /(?: |\(fwd\))$/i;
const FORWARD_WRAPPER = /^\[fwd:(.*)\]$/i;
// Each step of the loop below reads the whole subject.
const MAX_SUBJECT_LENGTH = 1000;

/** A subject without `Re:`, `Fwd:` and `[list]` marks, as RFC 5256 sorts it. */
export function baseSubject(subject: string): string {
  let base = subject.slice(0, MAX_SUBJECT_LENGTH).replace(/\s+/g, ' ');
  for (;;) {
    const trimmed = base.replace(TRAILER, '');
    const shorter = trimmed === base ? (FORWARD_WRAPPER.exec(base)?.[1] ?? base.replace(LEADER, '')) : trimmed;
    if (shorter === base) return base;
    base = shorter;
  }
}
