import { expect, it } from 'vitest';
import { sampleStorage } from '../../../src/demo/sample-mail.js';
import { runPage } from '../../support/cookbook.js';
import { startGateway, upstreamOf } from '../../support/gateway.js';
import { numbered } from '../../support/mail.js';
import { startNode } from '../../support/nodes.js';
import { demoAccount, type Mail, restOn } from '../../support/servers.js';

const against = (url: string, login: string) => (script: string) =>
  script.replace('http://127.0.0.1:8143', url).replace('demo:demo', login);

it('prints what docs/rest.md says, on the demo server', async () => {
  const { url } = await startGateway(upstreamOf((await demoAccount(sampleStorage())).server));
  const { printed, promised } = await runPage('rest.md', against(url, 'demo:demo'));
  expect(printed).toEqual(promised);
  expect(promised.length).toBeGreaterThan(30);
});

it.each(['sending.md', 'soap.md', 'streaming.md', 'webdav.md'])(
  'prints what docs/%s says, on the demo server',
  async (page) => {
    const { url } = await startNode({ demo: true, imap: '', ca: '' });
    const { printed, promised } = await runPage(page, against(url, 'demo:demo'));
    expect(printed).toEqual(promised);
  },
);

it('prints what docs/rest.md says on Dovecot, with the same mail', async () => {
  const { messages } = (sampleStorage() as any).INBOX;
  const mails = messages.map(({ raw, flags }: any): Mail => [`(${flags.join(' ')})`, raw]);
  const { gateway, user, password, meanwhile } = await restOn('Dovecot', mails);
  await meanwhile('CREATE Archive', 'CREATE Drafts', 'CREATE Sent', 'CREATE Trash');
  await gateway.as(user, password)('PUT', '/mail/Drafts/', { body: numbered(1)[0] });
  const { printed, promised } = await runPage('rest.md', against(gateway.url, `${user}:${password}`));
  expect(printed).toEqual(promised);
});

it('prints what docs/extensions.md says, on Dovecot', async () => {
  const { gateway, user, password } = await restOn('Dovecot', numbered(3));
  const { printed, promised } = await runPage('extensions.md', against(gateway.url, `${user}:${password}`));
  expect(printed).toEqual(promised);
});
