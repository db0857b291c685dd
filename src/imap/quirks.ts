/** Something that a server does which no standard describes, or which departs from one. */
export interface Quirk {
  provider: string;
  /** Where it is reported: `project#number` for a public bug report, or the server that the tests run. */
  source: string;
  /** What the server does, and what the gateway makes of it. */
  means: string;
  /** Matches the text of a status response. */
  text?: RegExp;
  /** The response code (RFC 5530) that a refusal with this text stands for. */
  code?: string;
}

/** All that the gateway knows of particular servers. Parsers and commands refer to an entry by its name. */
export const QUIRKS = {
  connectionLimit: {
    provider: 'Gmail, Dovecot before 2.2',
    source: 'Dovecot, mail_max_userip_connections',
    means: 'A login beyond the connection limit is refused without a code. The password may be right.',
    text: /(?:too many|maximum number of).{0,30}(?:connections|sessions)/i,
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
} as const satisfies Record<string, Quirk>;

const ALL: Quirk[] = Object.values(QUIRKS);

/** The response code that the text of a refusal stands for. */
export const impliedCode = (text: string): string | undefined =>
  ALL.find((quirk) => quirk.code && quirk.text?.test(text))?.code;
