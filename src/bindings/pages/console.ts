import { readFileSync } from 'node:fs';
import { sha256Text } from '../../common/sha256.js';
import type { Binding } from '../../config/bindings.js';
import { escapeHtml } from '../../mime/html/escape.js';
import { compressWhole } from '../http/compression.js';
import { mountPath } from '../http/mount-path.js';
import type { TypedApp } from '../http/schemas.js';

const BUILT = new URL('../../../dist/console/', import.meta.url);
const HTML_TYPE = 'text/html; charset=utf-8';
const FILES = {
  'app.js': 'text/javascript; charset=utf-8',
  'worker.js': 'text/javascript; charset=utf-8',
  'app.css': 'text/css; charset=utf-8',
  'icon.svg': 'image/svg+xml',
};

const NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'";
const PAGE_POLICY =
  `${NOTHING}; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; connect-src 'self'; frame-src 'self'; ` +
  "frame-ancestors 'none'; require-trusted-types-for 'script'";
// An empty document for a message's `html`, with a policy under which no script runs. The console itself frames `/html`,
// but these routes are released, and a tab that was opened before an upgrade still asks for them.
const framePolicy = (allowsRemote: boolean) =>
  `${NOTHING}; style-src 'unsafe-inline'; img-src 'self' data:${allowsRemote ? ' https: http:' : ''}; ` +
  "frame-ancestors 'self'; sandbox allow-same-origin allow-popups allow-popups-to-escape-sandbox";

const FRAME = `<!doctype html>
<meta charset="utf-8">
<title>Message</title>
<style>
html { overflow-y: hidden; background: #fff; color: #1c1b17; font: 15px/1.5 system-ui, sans-serif }
body { display: flow-root; margin: 0; padding: 16px; overflow-wrap: break-word }
img { max-width: 100%; height: auto }
pre { white-space: pre-wrap }
</style>
`;

const page = (base: string, disabled: readonly Binding[]) => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Lemonade</title>
<link rel="icon" href="${base}/console/icon.svg">
<link rel="stylesheet" href="${base}/console/app.css">
<script type="module" src="${base}/console/app.js"></script>
<body data-gateway="${base}" data-disabled-bindings="${disabled.join(' ')}">
<noscript>The console needs JavaScript. Your mail is also at <a href="${base}/mail/">${base}/mail/</a>.</noscript>
</html>
`;

/** The webmail in `console/`, as the build has bundled it. */
export function addConsoleRoutes(app: TypedApp, disabled: readonly Binding[]): void {
  // The console reads all mail by REST.
  if (disabled.includes('rest')) return;
  const hidden = { schema: { hide: true } };
  const asPage = (policy: string) => ({
    'content-type': HTML_TYPE,
    'content-security-policy': policy,
    'referrer-policy': 'same-origin',
  });
  app.get('/', hidden, (request, reply) =>
    reply.headers(asPage(PAGE_POLICY)).send(page(escapeHtml(mountPath(request)), disabled)),
  );
  for (const [name, allowsRemote] of Object.entries({ frame: false, 'frame-with-images': true })) {
    app.get(`/console/${name}`, hidden, (_request, reply) =>
      reply.headers(asPage(framePolicy(allowsRemote))).send(FRAME),
    );
  }
  for (const [file, type] of Object.entries(FILES)) {
    let bytes: Buffer | undefined;
    app.get(`/console/${file}`, hidden, async (request, reply) => {
      bytes ??= readFileSync(new URL(file, BUILT));
      const etag = `W/"${sha256Text(bytes)}"`;
      reply.headers({ 'content-type': type, 'cache-control': 'no-cache', etag });
      if (request.headers['if-none-match'] === etag) return reply.code(304).send();
      return reply.send(await compressWhole(reply, bytes));
    });
  }
}
