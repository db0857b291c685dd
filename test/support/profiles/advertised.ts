import type { Layer, Profile } from './proxy.js';

const NEEDS: [capabilities: string, use: RegExp][] = [
  ['SORT', /^(?:UID )?SORT /i],
  ['THREAD=REFS', /^(?:UID )?THREAD /i],
  ['NOTIFY', /^NOTIFY /i],
  ['MOVE', /^(?:UID )?MOVE /i],
  ['UNSELECT', /^UNSELECT/i],
  ['NAMESPACE', /^NAMESPACE/i],
  ['ENABLE', /^ENABLE /i],
  ['QUOTA', /^[GS]ETQUOTA/i],
  ['METADATA', /^[GS]ETMETADATA /i],
  ['URLAUTH', /^GENURLAUTH /i],
  ['CATENATE', /^APPEND [^{]* CATENATE \(/i],
  ['BINARY', /^(?:UID )?FETCH .*BINARY|^APPEND [^{]*~\{/i],
  ['ESEARCH PARTIAL', /^(?:UID )?SEARCH RETURN /i],
  ['SEARCHRES', /^(?:UID )?SEARCH RETURN \([^)]*SAVE/i],
  ['CONDSTORE', /^(?:SELECT|EXAMINE|STATUS|LIST|(?:UID )?(?:FETCH|STORE)) .*(?:CONDSTORE|MODSEQ|CHANGEDSINCE)/],
  ['QRESYNC', /^(?:ENABLE|SELECT|EXAMINE) .*QRESYNC/],
  ['LIST-STATUS', /^LIST .* RETURN \(.*STATUS/i],
  ['LIST-EXTENDED', /^LIST .* RETURN \(.*(?:SUBSCRIBED|CHILDREN)/i],
  ['DOVECOT', /^(?:STATUS|(?:UID )?FETCH) .*X-GUID/i],
];

const GREETING = 'IMAP4rev1 SASL-IR AUTH=PLAIN';

/** A profile that advertises these capabilities, and answers BAD to the extensions that only Dovecot has. */
export function advertising(capabilities: string, more: Partial<Profile> = {}): Profile {
  const names = capabilities.split(' ');
  const refuseOthers: Layer = (command, next) => {
    const [line] = command.split('\r\n', 1);
    const lacked = NEEDS.some(
      ([needed, use]) => use.test(line) && !needed.split(' ').some((name) => names.includes(name)),
    );
    return lacked ? { untagged: [], status: 'BAD Command Argument Error' } : next(command);
  };
  return { ...more, capabilities: `${GREETING} ${capabilities}`, layers: [refuseOthers, ...(more.layers ?? [])] };
}
