/** Something that a server does which no standard describes, or which departs from one. */
export interface Quirk {
  provider: string;
  /** Where it is reported: `project#number` for a public bug report, or the server that the tests run. */
  source: string;
  /** What the server does, and what the gateway makes of it. */
  means: string;
  /** Matches the text of a status response. */
  text?: RegExp;
  /** Matches the start of a line that is no IMAP response. */
  line?: RegExp;
  /** The response code (RFC 5530) that a refusal with this text stands for. */
  code?: string;
  /** Matches a capability by which such a server is known. */
  advertises?: RegExp;
}

// No other large provider is known to advertise MESSAGELIMIT. Taking a server for Yahoo only costs a few commands.
const YAHOO = /^(?:MESSAGELIMIT=|XYMHIGHESTMODSEQ$)/;

/** In bytes, for the quirk `shortCommands`. */
export const MAX_SHORT_LINE = 1000;

/** All that the gateway knows of particular servers. Parsers and commands refer to an entry by its name. */
export const QUIRKS = {
  connectionLimit: {
    provider: 'Gmail, Dovecot before 2.2',
    source: 'Dovecot, mail_max_userip_connections',
    means: 'A login beyond the connection limit is refused without a code. The password may be right.',
    text: /(?:too many|maximum number of).{0,30}(?:connections|sessions)/i,
  },
  // The texts of throttles are anchored, since other refusals quote the names of mailboxes.
  requestThrottled: {
    provider: 'Microsoft 365',
    source: 'imapsync#272',
    means: 'A throttle, sent as BAD. It may suggest how long to wait.',
    text: /^Request is throttled\.(?: Suggested Backoff Time: (\d{1,12}) milliseconds)?/i,
  },
  serverUnavailable: {
    provider: 'Microsoft 365',
    source: 'OfflineIMAP#291, imapfilter#146',
    means: 'A throttle, at a login or any command.',
    text: /^Server Unavailable\.(?: \d+)?$/i,
  },
  bandwidthExceeded: {
    provider: 'Gmail',
    source: 'MailKit#333, ha-email-sensor#16',
    means: 'A throttle, sent as NO or BYE, with ALERT or OVERQUOTA.',
    text: /^Account exceeded command or bandwidth limits/i,
  },
  rateLimitHit: {
    provider: 'Yahoo',
    source: 'imapflow#75',
    means: 'A throttle, sent with LIMIT, also to a write or a login.',
    text: /^(?:UID )?[A-Z]+ Rate limit hit/,
  },
  notConnected: {
    provider: 'Microsoft 365',
    source: 'MailKit#1494, node-imap#689',
    means: 'After a login that said OK, only CAPABILITY works. Some report it for a wrong password too.',
    text: /^User is authenticated but not connected/i,
  },
  wrongPassword: {
    provider: 'Exchange, Cyrus, Courier and others',
    source: 'Cyrus and the demo server',
    means: 'A wrong password is refused without a code, as in `LOGIN failed.` or `authentication failure`.',
    text: /\b(?:log ?[io]n|auth\w*) (?:fail|denied|incorrect|rejected|unsuccessful)|\b(?:invalid|incorrect|wrong|bad|unknown) (?:user|login)|user not found|password|credentials/i,
  },
  loginFault: {
    provider: 'Cyrus and others',
    source: 'Cyrus SASL, sasl_errstring',
    means: "A text such as `Login failed: generic failure` tells of the server's fault, and not of the password.",
    text: /temporar|transient|unavailable|later|internal|generic failure|timed? ?out/i,
  },
  unreadableMessage: {
    provider: 'Dovecot',
    source: 'Dovecot, imap_fetch_failure',
    means: 'A FETCH that meets a message that cannot be read ends with this BYE or NO.',
    text: /^(?:FETCH failed|Internal error occurred)/,
  },
  unannouncedGuids: {
    provider: 'Dovecot',
    source: 'Dovecot, imap-fetch.c and imap-status.c',
    means:
      'FETCH and STATUS take X-GUID, though no capability says so. It is the id of a message, and survives a move.',
  },
  autoExpunge: {
    provider: 'Gmail',
    source: 'MailKit#726',
    means: 'Storing \\Deleted removes the message at once. A message that is gone after that change counts as changed.',
  },
  overQuotaWithoutCode: {
    provider: 'Cyrus',
    source: 'Cyrus, imap_err.et',
    means: 'The quota is full.',
    text: /^Over quota/,
    code: 'OVERQUOTA',
  },
  noPermissionWithoutCode: {
    provider: 'Cyrus',
    source: 'Cyrus, imap_err.et',
    means: 'The user lacks a right.',
    text: /^Permission denied/,
    code: 'NOPERM',
  },
  malformedMessage: {
    provider: 'Cyrus',
    source: 'Cyrus, imap_err.et',
    means: 'APPEND refuses a malformed message without a code.',
    text: /^Message (?:contains|has no)/,
  },
  expungedWithoutCode: {
    provider: 'Microsoft 365, Exchange',
    source: 'RFC 2180 section 4.1.2, whose example it follows',
    means: 'A FETCH met a message that another client has expunged. The other messages were sent.',
    text: /^Some of the requested messages no longer exist/i,
    code: 'EXPUNGEISSUED',
  },
  bareResponseCode: {
    provider: 'Exchange 2013',
    source: 'MailKit#115',
    means: 'During MOVE, COPYUID comes on a line of its own, without `* OK`. It is read as if it had that.',
    line: /^\[COPYUID /i,
  },
  unescapedQuotes: {
    provider: 'iCloud',
    source: 'mailcore2#1967',
    means: 'Quotes in the strings of ENVELOPE are not escaped. A malformed ENVELOPE is replaced by the header fields.',
  },
  silentEnable: {
    provider: 'iCloud',
    source: "MailKit, its tests' replies",
    means: 'ENABLE QRESYNC is answered OK without ENABLED. QRESYNC is taken to be on.',
  },
  needsId: {
    provider: 'NetEase (163.com, 126.com, yeah.net)',
    source: 'himalaya#651',
    means: 'SELECT is refused until the client has sent ID, so every login is followed by ID.',
    text: /^(?:SELECT|EXAMINE) Unsafe Login/i,
    code: 'NOPERM',
  },
  shortCommands: {
    provider: 'Yahoo, AOL',
    source: 'MailKit, its limit on the length of a command to Yahoo',
    means: 'A command of more than 1,000 bytes may be refused, so sets are split and long strings go as literals.',
    advertises: YAHOO,
  },
  silentSearchLimit: {
    provider: 'Yahoo, AOL',
    source: 'one public report, of SEARCH SINCE',
    means: 'SEARCH stops at MESSAGELIMIT matches with a plain OK, so the UIDs on both sides are searched again.',
    advertises: /^MESSAGELIMIT=/,
  },
  unorderedCopyUid: {
    provider: 'Yahoo, AOL',
    source: 'MailKit#1405',
    means: 'COPYUID may name the copies in another order than the originals, so they are paired by content.',
    advertises: YAHOO,
  },
} as const satisfies Record<string, Quirk>;

/** Whether a server may have the `notConnected` quirk. Exchange lacks CONDSTORE, so most others are spared the check. */
export const mayBeNotConnected = (capabilities: ReadonlySet<string>): boolean =>
  capabilities.has('NAMESPACE') && !capabilities.has('CONDSTORE');

/** The same by a provider's name, for a tunnel, whose client may never ask for the capabilities. */
export const providerMayBeNotConnected = (name: string | undefined): boolean => name === 'microsoft';

const ALL: Quirk[] = Object.values(QUIRKS);

/** The response code that the text of a refusal stands for. */
export const impliedCode = (text: string): string | undefined =>
  ALL.find((quirk) => quirk.code && quirk.text?.test(text))?.code;

export function showsQuirk(capabilities: Iterable<string>, { advertises }: Quirk): boolean {
  for (const name of capabilities) if (advertises?.test(name)) return true;
  return false;
}
