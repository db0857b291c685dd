import { expect, it } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { startNode } from '../support/nodes.js';

it("serves the demo's conversation, invitation, bounce, attached message, newsletter and draft", async () => {
  const { url } = await startNode({ demo: true, imap: '', ca: '' });
  const mail = createClient(url);
  await mail.logIn({ user: 'demo', password: 'demo' });

  const [{ id }] = (await mail.listConversations({ subject: 'order of lemons' })).threads;
  const { messages } = await mail.getConversation({ id, mailbox: ['INBOX'], fields: ['preview'] });
  expect(messages.map(({ mailbox, uid }) => `${mailbox} ${uid}`)).toEqual(['INBOX 2', 'Sent 1', 'INBOX 3']);
  const found = await mail.searchAccount({ words: 'Saturday', fields: ['preview', 'attachments'] });
  expect([found.messages.map(({ mailbox }) => mailbox), found.failed]).toEqual([['Drafts', 'Market'], []]);

  const { calendar } = await mail.getMessage({ mailbox: 'INBOX', uid: 8 });
  expect(calendar).toMatchObject({ method: 'REQUEST', events: [{ location: 'The market hall' }] });
  const attached = await mail.getMessageJson({ mailbox: 'Market', uid: 1, part: '2' });
  expect([attached.subject, attached.text]).toEqual(['Road closed on Saturday', expect.stringContaining('Mill Lane')]);
  const { report } = await mail.getMessage({ mailbox: 'Market', uid: 2 });
  expect(report).toMatchObject({ originalMessageId: '<cups@example.com>', recipients: [{ action: 'failed' }] });
  expect(new TextDecoder().decode(await mail.download('/mail/Market/3/html'))).toContain('@media');

  const draft = await mail.getDraft({ uid: 1 });
  const { href } = await mail.replaceDraft({ uid: 1, body: { ...draft, text: 'Two tables, please.' } });
  expect((await mail.sendMail({ body: { draft: href } })).accepted).toEqual(['office@market.example']);
  expect((await mail.getPage({ mailbox: 'Drafts' })).matched).toBe(0);
});
