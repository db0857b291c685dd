import { expect, it } from 'vitest';
import { html, mail, plain } from '../../support/mime.js';
import { restOn } from '../../support/servers.js';

it('gives a document with its media queries under a CSP, and plain text with links', async () => {
  const page = '<style>@media (max-width:500px){.a{color:red}}</style><p class=a><img src="https://example.com/a">';
  const { rest } = await restOn('Dovecot', [
    mail({}, html(page)),
    mail({}, plain('<b> (see https://example.com/?a&b), or bo@example.com.')),
  ]);
  const blocked = await rest('GET', '/mail/INBOX/1/html', { headers: { accept: 'text/html' } });
  expect(blocked.text).toContain('@media (max-width:500px){.a{color:red}}</style><html><body><p class="a"><img />');
  expect(blocked.headers['content-security-policy']).toMatch(/^sandbox .*default-src 'none'.*img-src 'self' data:;/);
  const allowed = await rest('GET', '/mail/INBOX/1/html?remoteImages=true');
  expect(allowed.text).toContain('src="https://example.com/a"');
  expect(allowed.headers['content-security-policy']).toContain('data: https:');
  const { text } = await rest('GET', '/mail/INBOX/2/html');
  expect(text.match(/<b>|href="[^"]*"/g)).toEqual([
    'href="https://example.com/?a&#38;b"',
    'href="mailto:bo@example.com"',
  ]);
  expect((await rest('GET', '/mail/INBOX/3/html')).status).toBe(404);
});
