import Type from 'typebox';
import { readMessage } from '../../mail/content/message.js';
import { asDocument, linkedText } from '../../mime/html/document.js';
import { READ } from '../account/rights.js';
import { BY_NUMBER, MessageParams, mailboxProblems, mailboxQuery } from '../account/schemas.js';
import { BYTES, type TypedApp } from '../http/schemas.js';
import { parseFields } from './fields.js';
import { mailboxOf } from './mailbox-url.js';
import { AttachedPart } from './parts.js';
import { MessagePresenter } from './present.js';

const schema = {
  tags: ['Messages'],
  operationId: 'getMessageHtml',
  summary: 'A message as a sanitised HTML document, for a sandboxed frame',
  params: MessageParams,
  querystring: mailboxQuery({
    ...BY_NUMBER,
    part: AttachedPart,
    remoteImages: Type.Optional(Type.Boolean({ description: 'Keep the images that the sender could track.' })),
  }),
  response: {
    200: { description: 'The document, with its style sheets.', content: { 'text/html': { schema: BYTES } } },
    ...mailboxProblems(413),
  },
};

// The document keeps its origin so that the message's own images are fetched with the cookie. No script can use it.
const policyFor = (allowsRemoteImages: boolean): string =>
  [
    'sandbox allow-same-origin allow-popups allow-popups-to-escape-sandbox',
    "default-src 'none'",
    "style-src 'unsafe-inline'",
    `img-src 'self' data:${allowsRemoteImages ? ' https: http:' : ''}`,
    "base-uri 'none'",
    "form-action 'none'",
  ].join('; ');

export function addMessageHtmlRoute(app: TypedApp): void {
  app.get('/mail/:mailbox/:uid/html', { config: READ, schema }, async (request, reply) => {
    const [ref, { uid }, { remoteImages = false }] = [mailboxOf(request), request.params, request.query];
    const presenter = new MessagePresenter(request, ref, parseFields(undefined));
    const { listed, text, html, truncated } = await readMessage(ref, uid, {
      urlOfPart: (pinned, part) => presenter.partHref(pinned, uid, part),
      allowsRemoteImages: remoteImages,
      isDocument: true,
      detail: presenter.detail,
      part: request.query.part?.replaceAll('/', '.'),
    });
    const content = (html ?? linkedText(text ?? '')) + (truncated ? '<hr><p>This message is cut short.</p>' : '');
    return reply
      .type('text/html; charset=utf-8')
      .headers({ 'content-security-policy': policyFor(remoteImages), 'referrer-policy': 'no-referrer' })
      .header('x-dns-prefetch-control', 'off')
      .send(asDocument(listed.summary.subject ?? '', content)) as never;
  });
}
