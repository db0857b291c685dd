import { ConfigError, type Given } from './schema.js';
import { kind, refuse } from './values.js';

export interface Provider {
  name: string;
  /** Other names that users know it by, in lower case and without spaces or punctuation. */
  aliases: string[];
  imap: string;
  smtp: string;
  /** False where the submission server files the message in Sent itself. */
  sentCopy: boolean;
  /** The most common domains of its free accounts. */
  domains: string[];
  /** Matches the host names of its IMAP servers. */
  hosts: RegExp;
  /** What a login takes, for `check` and for a refused login. */
  needs: string;
  oauth?: {
    authorizeUrl: string;
    tokenUrl: string;
    scope: string;
    /** Its refresh tokens serve several APIs, and the scope chooses the one that an access token is for. */
    needsScopeInRefresh?: boolean;
  };
}

const words = (text: string) => text.split(' ');
const under = (name: string, endings: string) => words(endings).map((ending) => `${name}.${ending}`);

/** docs/providers.md gives the sources. */
export const PROVIDERS: readonly Provider[] = [
  {
    name: 'gmail',
    aliases: words('google googlemail googleworkspace workspace gsuite'),
    imap: 'imaps://imap.gmail.com',
    smtp: 'smtps://smtp.gmail.com',
    sentCopy: false,
    domains: words('gmail.com googlemail.com'),
    hosts: /^imap\.(?:gmail|googlemail)\.com$/,
    // Google gives a refresh token only with these two parameters.
    oauth: {
      authorizeUrl: 'https://accounts.google.com/o/oauth2/v2/auth?access_type=offline&prompt=consent',
      tokenUrl: 'https://oauth2.googleapis.com/token',
      scope: 'openid email https://mail.google.com/',
    },
    needs:
      "Gmail takes an app password, which needs 2-Step Verification, or an OAuth2 token with the scope https://mail.google.com/. The account's own password does not work.",
  },
  {
    name: 'microsoft',
    aliases: words('microsoft365 m365 ms365 office office365 o365 outlook hotmail live exchangeonline'),
    imap: 'imaps://outlook.office365.com',
    smtp: 'smtp://smtp.office365.com',
    sentCopy: false,
    domains: [
      ...under('outlook', 'com de es fr it jp'),
      ...under('hotmail', 'com co.uk de es fr it'),
      ...under('live', 'com co.uk de fr it nl'),
      'msn.com',
    ],
    hosts: /^(?:outlook\.office(?:365)?|imap-mail\.outlook)\.com$/,
    // The default prompt, consent, would stop users whose administrator consents for them.
    oauth: {
      authorizeUrl: 'https://login.microsoftonline.com/common/oauth2/v2.0/authorize?prompt=select_account',
      tokenUrl: 'https://login.microsoftonline.com/common/oauth2/v2.0/token',
      scope:
        'openid email profile offline_access https://outlook.office.com/IMAP.AccessAsUser.All https://outlook.office.com/SMTP.Send',
      needsScopeInRefresh: true,
    },
    needs:
      'Microsoft takes no password, only an OAuth2 token with the scopes IMAP.AccessAsUser.All and SMTP.Send. IMAP and SMTP AUTH must be turned on for the mailbox.',
  },
  {
    name: 'yahoo',
    aliases: words('yahoomail ymail'),
    imap: 'imaps://imap.mail.yahoo.com',
    smtp: 'smtps://smtp.mail.yahoo.com',
    sentCopy: true,
    domains: [...under('yahoo', 'com ca co.uk com.au com.br de es fr in it'), 'ymail.com', 'rocketmail.com'],
    hosts: /(?:^|\.)imap\.mail\.yahoo\.com$/,
    oauth: {
      authorizeUrl: 'https://api.login.yahoo.com/oauth2/request_auth',
      tokenUrl: 'https://api.login.yahoo.com/oauth2/get_token',
      scope: 'mail-w',
    },
    needs:
      "Yahoo takes an app password, made on the Account Security page, or an OAuth2 token. The account's own password does not work.",
  },
  {
    name: 'icloud',
    aliases: words('icloudmail apple me mac'),
    imap: 'imaps://imap.mail.me.com',
    smtp: 'smtp://smtp.mail.me.com',
    sentCopy: true,
    domains: words('icloud.com me.com mac.com'),
    hosts: /^(?:p\d+-)?imap\.mail\.(?:me|icloud)\.com$/,
    needs:
      "iCloud takes an app password (Apple calls it app-specific), which needs two-factor authentication. The account's own password does not work.",
  },
  {
    name: 'fastmail',
    aliases: [],
    imap: 'imaps://imap.fastmail.com',
    smtp: 'smtps://smtp.fastmail.com',
    sentCopy: true,
    domains: under('fastmail', 'com fm'),
    hosts: /^(?:imap\.fastmail|mail\.messagingengine)\.com$/,
    oauth: {
      authorizeUrl: 'https://api.fastmail.com/oauth/authorize',
      tokenUrl: 'https://api.fastmail.com/oauth/refresh',
      scope: 'https://www.fastmail.com/dev/protocol-imap https://www.fastmail.com/dev/protocol-smtp',
    },
    needs: "Fastmail takes an app password or an OAuth2 token. The account's own password does not work.",
  },
];

export const providerName = kind('NAME', (value) => {
  const name = value.toLowerCase().replace(/[\s_!-]/g, '');
  const found = PROVIDERS.find((each) => [each.name, ...each.aliases, ...each.domains].includes(name));
  return found ?? refuse(`one or more of ${PROVIDERS.map((each) => each.name).join(', ')}`, value);
});

export const providerAt = (host: string): Provider | undefined =>
  PROVIDERS.find(({ hosts }) => hosts.test(host.replace(/\.$/, '')));

/** The settings that a provider stands for. */
export function presetsOf({ name, imap, smtp, sentCopy, oauth }: Provider): Map<string, Given> {
  const client = oauth && {
    oauthAuthorizeUrl: oauth.authorizeUrl,
    oauthTokenUrl: oauth.tokenUrl,
    oauthScope: oauth.scope,
  };
  const presets = Object.entries({ imap, smtp, sentCopy, ...client });
  return new Map(presets.map(([key, value]) => [key, { value, source: `The provider ${name}` }]));
}

/** With several providers, `--smtp`, `--domains` and an OAuth2 client can only belong to the upstream of `--imap`. */
export function checkUnambiguous(given: ReadonlyMap<string, Given>): void {
  const keys = given.has('imap') ? [] : [...given.keys()];
  const stray = given.get(keys.find((key) => /^(?:smtp$|domains$|oauth)/.test(key)) ?? '');
  if (stray) throw new ConfigError(`${stray.source} cannot serve several providers. Set it for one, in --upstreams.`);
}
