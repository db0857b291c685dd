import { createReadStream, readFileSync } from 'node:fs';
import type { Binding } from '../../config/bindings.js';
import { escapeHtml } from '../../mime/html/escape.js';
import { disabledBindingAt } from '../http/disabled-bindings.js';
import { tokenOf } from '../http/identity.js';
import { mountPath } from '../http/mount-path.js';
import type { TypedApp } from '../http/schemas.js';
import { withAndWithoutSlash } from '../http/trailing-slash.js';

const OPENAPI_FILE = new URL('../../../openapi/openapi.json', import.meta.url);
const SCRIPT_TYPE = 'text/javascript; charset=utf-8';
const SWAGGER_FILES = { 'swagger-ui.css': 'text/css; charset=utf-8', 'swagger-ui-bundle.js': SCRIPT_TYPE };
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; media-src blob:; " +
  "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const START_SCRIPT = `const domNode = document.querySelector('main');
const { base, hasCookie } = domNode.dataset;
const LOGIN = /^\\S+ LOGIN .*\\r?\\n?/im;
const isLoggedIn = async () => (await fetch(base + '/session')).ok;

async function requestInterceptor(request) {
  const path = new URL(request.url, location.href).pathname.slice(base.length);
  // This page shows an answer only once it has ended, so it asks for a long poll in place of the event stream.
  if (path === '/events') {
    request.headers.accept = 'application/json';
    request.headers.Prefer ??= 'wait=5';
  }
  // A session refuses a second login, so a batch with a login of its own goes without the cookie.
  if (path === '/lemonade' && LOGIN.test(request.body) && (await isLoggedIn())) request.credentials = 'omit';
  return request;
}

async function start() {
  const spec = await (await fetch(base + '/openapi.json')).json();
  if (hasCookie === 'true' && spec.paths['/lemonade'] && (await isLoggedIn())) {
    for (const body of Object.values(spec.paths['/lemonade'].post.requestBody.content))
      body.example = body.example.replace(LOGIN, '');
  }
  // Unless validatorUrl is null, Swagger UI sends the document's URL to an online validator.
  SwaggerUIBundle({ domNode, spec, requestInterceptor, validatorUrl: null, deepLinking: true });
}
start().catch(() => domNode.append('The description of the API could not be loaded. Reload the page.'));
`;

const page = (base: string, hasCookie: boolean) => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>lemonade-gateway API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="${base}/docs/swagger-ui.css">
<main data-base="${base}" data-has-cookie="${hasCookie}"></main>
<noscript>This page needs JavaScript. The API is also described in <a href="${base}/openapi.json">openapi.json</a>.</noscript>
<script src="${base}/docs/swagger-ui-bundle.js"></script>
<script src="${base}/docs/start.js"></script>
</html>
`;

function readOpenApi(disabled: readonly Binding[]): object {
  const document = JSON.parse(readFileSync(OPENAPI_FILE, 'utf8'));
  const served = Object.entries(document.paths).filter(([path]) => !disabledBindingAt(path, disabled));
  return { ...document, paths: Object.fromEntries(served) };
}

/** The OpenAPI document, and Swagger UI for it, which loads nothing from elsewhere. */
export function addDocsRoutes(app: TypedApp, disabled: readonly Binding[]): void {
  const hidden = { schema: { hide: true } };
  let openapi: object | undefined;
  app.get('/openapi.json', hidden, (request) => {
    openapi ??= readOpenApi(disabled);
    return { ...openapi, servers: [{ url: mountPath(request) || '/' }] };
  });

  for (const { url } of withAndWithoutSlash(app, '/docs/')) {
    app.get(url, hidden, (request, reply) =>
      reply
        .type('text/html; charset=utf-8')
        // Under a host application's `no-referrer`, a browser may send `Origin: null` with the page's writes.
        .headers({ 'content-security-policy': POLICY, 'referrer-policy': 'same-origin' })
        .send(page(escapeHtml(mountPath(request)), tokenOf(request) !== undefined)),
    );
  }
  app.get('/docs/start.js', hidden, (_request, reply) => reply.type(SCRIPT_TYPE).send(START_SCRIPT));
  for (const [file, type] of Object.entries(SWAGGER_FILES)) {
    const path = new URL(`../../../dist/swagger/${file}`, import.meta.url);
    app.get(`/docs/${file}`, hidden, (_request, reply) =>
      reply.type(type).header('cache-control', 'public, max-age=3600').send(createReadStream(path)),
    );
  }
}
