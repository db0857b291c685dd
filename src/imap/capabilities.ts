/** Names in upper case. */
export type Capabilities = ReadonlySet<string>;

/** A pseudo-capability for a server that predates the CAPABILITY command. */
export const IMAP2BIS = 'IMAP2BIS';

/** A pseudo-capability that every server is taken to have until it refuses: UTF-8 in SEARCH, SORT and THREAD. */
export const UTF8_SEARCH = 'SEARCH=UTF-8';

// The extensions that are of no use without another.
const DEPENDENTS: Record<string, string[]> = {
  CONDSTORE: ['QRESYNC'],
  ENABLE: ['QRESYNC', 'UTF8=ACCEPT', 'UIDONLY'],
  ESEARCH: ['SEARCHRES', 'CONTEXT=SEARCH', 'CONTEXT=SORT', 'ESORT', 'PARTIAL'],
  SORT: ['ESORT', 'CONTEXT=SORT'],
  // Both page a search in the same way.
  'CONTEXT=SEARCH': ['CONTEXT=SORT', 'PARTIAL'],
};

// The extensions that are part of IMAP4rev2 (RFC 9051 appendix E).
const IN_REV2 = new Set(
  'BINARY CHILDREN ENABLE ESEARCH IDLE LIST-EXTENDED LIST-STATUS MOVE NAMESPACE SEARCHRES UIDPLUS UNSELECT 64BIT'.split(
    ' ',
  ),
);

export const capabilitiesNamed = (names: string[]): Capabilities => new Set(names.map((name) => name.toUpperCase()));

/** Whether the server has any of these, by its name or as part of IMAP4rev2. */
export const offers = (capabilities: Capabilities, ...names: string[]): boolean =>
  names.some((name) => capabilities.has(name) || (IN_REV2.has(name) && capabilities.has('IMAP4REV2')));

/**
 * Interprets the result of CAPABILITY. A server that answers BAD, or lists no IMAP4, is treated as IMAP2bis (RFC 2061).
 */
export function capabilitiesAnswered(status: string, named: Capabilities): Capabilities {
  const isOlder = status === 'BAD' || (status === 'OK' && !offers(named, 'IMAP4', 'IMAP4REV1', 'IMAP4REV2'));
  return isOlder ? new Set([IMAP2BIS]) : named;
}

export const withDependents = (names: readonly string[]): Capabilities =>
  new Set(names.flatMap((name) => [name, ...(DEPENDENTS[name] ?? [])]));

/** A name such as THREAD also stands for THREAD=REFS and the like. */
export const isAmong = (names: Capabilities, name: string): boolean =>
  names.size > 0 && (names.has(name) || names.has(name.replace(/=.*/, '')));

/** The advertised names that are not turned off. */
export const without = (advertised: Iterable<string>, off: Capabilities): string[] =>
  [...advertised].filter((name) => !isAmong(off, name.toUpperCase()));
