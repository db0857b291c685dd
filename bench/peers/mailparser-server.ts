// A message's JSON without the gateway: Fastify, one open ImapFlow client, mailparser and sanitize-html.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import Fastify from 'fastify';
import { ImapFlow } from 'imapflow';
import sanitizeHtml from 'sanitize-html';
import { PASSWORD } from '../../test/support/dovecot.js';

// It comes without types.
const { simpleParser } = createRequire(import.meta.url)('mailparser');
const [port, imapsPort, caFile = '', user = ''] = process.argv.slice(2);
const OPTIONS = {
  allowedTags: [...sanitizeHtml.defaults.allowedTags, 'img'],
  allowedAttributes: { ...sanitizeHtml.defaults.allowedAttributes, '*': ['style', 'align', 'width', 'bgcolor'] },
};

const client = new ImapFlow({
  host: '127.0.0.1',
  port: Number(imapsPort),
  secure: true,
  tls: { ca: readFileSync(caFile) },
  auth: { user, pass: PASSWORD },
  logger: false,
  disableAutoIdle: true,
});
await client.connect();
await client.mailboxOpen('INBOX', { readOnly: true });

const app = Fastify({ logger: true });
app.get<{ Params: { uid: string } }>('/mail/INBOX/:uid', async ({ params }) => {
  const message = await client.fetchOne(params.uid, { source: true, flags: true }, { uid: true });
  if (!message) throw new Error('There is no such message.');
  const { subject, from, to, text, html } = await simpleParser(message.source);
  return { subject, from, to, flags: [...(message.flags ?? [])], text, html: sanitizeHtml(html, OPTIONS) };
});
await app.listen({ host: '127.0.0.1', port: Number(port) });
