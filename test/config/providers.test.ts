import { describe, expect, it } from 'vitest';
import { SERVE } from '../../src/config/settings.js';
import { loadSettings } from '../../src/config/sources.js';
import { Upstreams } from '../../src/upstream/upstreams.js';
import { type GatewayOptions, settingsOf } from '../support/settings.js';

// Nothing here connects: an upstream dials only when it is used.
const upstreamsOf = (options: GatewayOptions) =>
  new Upstreams(settingsOf(options), { info() {}, warn() {} }, { report() {} });

const describeAll = (options: GatewayOptions) =>
  upstreamsOf(options).all.map(({ name, settings: { imap, smtp, sentCopy } }) =>
    [name, imap?.host, imap?.port, smtp?.host, smtp?.port, sentCopy].join(' '),
  );

describe('--provider', () => {
  it.each([
    ['gmail', 'imap.gmail.com 993 smtp.gmail.com 465 false'],
    ['microsoft', 'outlook.office365.com 993 smtp.office365.com 587 false'],
    ['yahoo', 'imap.mail.yahoo.com 993 smtp.mail.yahoo.com 465 true'],
    ['icloud', 'imap.mail.me.com 993 smtp.mail.me.com 587 true'],
    ['fastmail', 'imap.fastmail.com 993 smtp.fastmail.com 465 true'],
  ])('presets %s for every domain, and knows its host name', (provider, expected) => {
    expect(describeAll({ provider })).toEqual([`default ${expected}`]);
    expect(upstreamsOf({ provider }).choose('ann@orchard.example', undefined).name).toBe('default');
    const [byHost] = upstreamsOf({ imap: `imaps://${expected.split(' ')[0].toUpperCase()}` }).all;
    expect([byHost.provider?.name, byHost.smtp, byHost.settings.sentCopy]).toEqual([provider, undefined, true]);
  });

  it.each([
    [' GMail ', 'gmail'],
    ['Google Workspace', 'gmail'],
    ['gmail.com', 'gmail'],
    ['gmail,google,', 'gmail'],
    ['Outlook', 'microsoft'],
    ['Office 365', 'microsoft'],
    ['microsoft-365', 'microsoft'],
    ['Yahoo!', 'yahoo'],
    ['iCloud', 'icloud'],
  ])('reads %j as %s', (provider, name) => {
    expect(settingsOf({ provider }).provider.map((each) => each.name)).toEqual([name]);
  });

  it('does not take a similar host name for a provider', () => {
    expect(upstreamsOf({ imap: 'imaps://imap.gmail.com.example' }).all[0].provider).toBeUndefined();
  });

  it('yields to every other source of a setting', () => {
    const variables = { LEMONADE_SMTP: 'smtps://relay.example', LEMONADE_PROVIDER: 'gmail' };
    const { imap, smtp, sentCopy } = loadSettings(SERVE, ['--sent-copy'], variables);
    expect([imap?.host, smtp?.host, sentCopy]).toEqual(['imap.gmail.com', 'relay.example', true]);
  });

  it('makes an upstream for each of a list, and routes by domain', () => {
    const upstreams = upstreamsOf({ provider: ['gmail', 'outlook'] });
    const users = ['ann@GMail.com', 'ann@hotmail.co.uk'];
    expect(users.map((user) => upstreams.choose(user, undefined).name)).toEqual(['gmail', 'microsoft']);
    expect(() => upstreams.choose('ann@orchard.example', undefined)).toThrow('No upstream serves');
    const { upstreams: repeated } = loadSettings(SERVE, ['--provider', 'yahoo', '--provider', 'icloud'], {});
    expect([...(repeated?.keys() ?? [])]).toEqual(['yahoo', 'icloud']);
  });

  it('lets flags, --imap and named upstreams adjust a list', () => {
    const upstreams = JSON.stringify({ Gmail: { smtp: 'smtps://relay.example' } });
    expect(describeAll({ provider: 'gmail,microsoft', sentCopy: true, upstreams })).toEqual([
      'gmail imap.gmail.com 993 relay.example 465 true',
      'microsoft outlook.office365.com 993 smtp.office365.com 587 true',
    ]);
    const withOwn = upstreamsOf({ provider: 'gmail,yahoo', imap: 'imaps://own.example' });
    const [own, hosted] = ['ann@orchard.example', 'ann@gmail.com'].map((user) => withOwn.choose(user, undefined));
    expect([own.name, own.provider, own.smtp, hosted.name]).toEqual(['default', undefined, undefined, 'gmail']);
  });

  it("never sends one named provider's users to another", () => {
    const upstreams = upstreamsOf({ upstreams: { work: { provider: 'microsoft' }, home: { provider: 'icloud' } } });
    const users = ['ann@me.com', 'ann@orchard.example'];
    expect(users.map((user) => upstreams.choose(user, undefined).name)).toEqual(['home', 'work']);
  });

  it.each<[GatewayOptions, string]>([
    [{ provider: 'gmial' }, 'must be one or more of gmail, microsoft, yahoo, icloud, fastmail, not "gmial"'],
    [{ provider: 'gmail,yahoo', domains: 'orchard.example' }, 'domains cannot serve several providers'],
    [{ provider: 'gmail,yahoo', upstreams: '[]' }, 'upstreams must be an object'],
    [{ upstreams: { both: { provider: 'gmail,yahoo' } } }, 'The upstream both can have only one provider'],
  ])('refuses %j', (options, cause) => {
    expect(() => settingsOf(options)).toThrow(cause);
  });
});

describe('--oauth-*', () => {
  const oauthOf = (options: GatewayOptions) => upstreamsOf(options).all.map(({ oauth }) => oauth);
  const own = { imap: 'imaps://imap.example.com', oauthClientId: 'id', oauthTokenUrl: 'https://example.com/token' };

  it("needs only a client id with a provider's presets", () => {
    const upstreams = { microsoft: { oauthClientId: 'id' } };
    const [microsoft, gmail] = oauthOf({ provider: 'microsoft,gmail', upstreams });
    expect([microsoft?.tokenUrl.host, gmail]).toEqual(['login.microsoftonline.com', undefined]);
    expect(microsoft?.refreshScope).toMatch(/^offline_access \S+IMAP\S+ \S+SMTP\.Send$/);
    expect(oauthOf({ provider: 'gmail', oauthClientId: 'id' })[0]?.authorizeUrl?.search).toContain('offline');
  });

  it.each([['a b'], [' a, b,'], [['a', 'b a']]])('reads the scope %j', (scope) => {
    expect(oauthOf({ ...own, oauthScope: scope })[0]?.scopes).toEqual(['a', 'b']);
  });

  it.each([
    [{ provider: 'gmail,microsoft', oauthClientId: 'id' }, 'cannot serve several providers'],
    [{ provider: 'gmail', oauthClientSecret: 's' }, 'no --oauth-client-id'],
    [{ provider: 'icloud', oauthClientId: 'id' }, 'no --oauth-token-url'],
    [{ ...own, oauthTokenUrl: 'http://example.com/token' }, 'https://'],
  ])('refuses %j', (options, message) => {
    expect(() => oauthOf(options)).toThrow(message);
  });
});
