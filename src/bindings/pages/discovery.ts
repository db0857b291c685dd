import type { FastifyRequest } from 'fastify';
import Type from 'typebox';
import { SECOND } from '../../common/units.js';
import { VERSION } from '../../common/version.js';
import { type GatewaySettings, LIMITS, TIMEOUTS } from '../../config/settings.js';
import type { Gateway } from '../../gateway.js';
import { needsUser } from '../../sessions/oauth-sign-in.js';
import type { Upstream } from '../../upstream/upstream.js';
import { disabledBindingAt } from '../http/disabled-bindings.js';
import { COOKIE_NAME } from '../http/identity.js';
import { LEMONADE_TYPE } from '../http/media-types.js';
import { mountPath } from '../http/mount-path.js';
import { noContent, nullable, type TypedApp, text } from '../http/schemas.js';
import { TUNNEL_PATHS } from '../tunnel/protocols.js';
import { subprotocolsOf } from '../tunnel/websocket.js';

const OAuthOffer = Type.Object({
  upstream: text('default'),
  name: text('Gmail', 'What to call the provider.'),
  start: nullable(text('/oauth/start?upstream=default'), 'Null where only `refreshToken` is taken.'),
  needsUser: Type.Boolean({ description: '`start` needs `&user=`.' }),
});

const Discovery = Type.Object(
  {
    name: Type.String({ examples: ['lemonade-gateway'] }),
    version: Type.String({ examples: ['1.0.0'] }),
    cookie: Type.String({ examples: [COOKIE_NAME] }),
    bindings: Type.Record(
      Type.String(),
      Type.Object(
        { href: Type.Optional(Type.String()), method: Type.Optional(Type.String()) },
        { additionalProperties: true },
      ),
      { examples: [{ 'in-response': { href: '/lemonade', method: 'POST' } }] },
    ),
    vapidPublicKey: Type.Optional(
      Type.String({ description: 'The `applicationServerKey` for Web Push. Absent if push is off.' }),
    ),
    oauth: Type.Optional(Type.Array(OAuthOffer, { description: 'The upstreams that have an OAuth2 client.' })),
    encodings: Type.Array(Type.String(), { examples: [['gzip', 'br']] }),
    limits: Type.Record(Type.String(), Type.Number(), {
      description: 'Sizes are in bytes.',
      examples: [{ maxJsonBody: 1_048_576 }],
    }),
    timeouts: Type.Record(Type.String(), Type.Number(), {
      description: 'In seconds.',
      examples: [{ commandTimeout: 60 }],
    }),
  },
  { title: 'Discovery', description: 'What this gateway offers.' },
);

const about = (operationId: string, summary: string) => ({ tags: ['Service'], operationId, summary, security: [] });

function oauthOffer(upstream: Upstream, base: string) {
  const { name, oauth, provider } = upstream;
  if (!oauth) return [];
  return {
    upstream: name,
    name:
      provider?.name.replace(/^./, (first) => first.toUpperCase()) ?? (oauth.authorizeUrl ?? oauth.tokenUrl).hostname,
    start: oauth.authorizeUrl ? `${base}/oauth/start?upstream=${name}` : null,
    needsUser: needsUser(upstream),
  };
}

function describe({ settings, upstreams, deliverer }: Gateway, request: FastifyRequest) {
  const base = mountPath(request);
  const valuesOf = (table: object, unit: number) =>
    Object.fromEntries(Object.keys(table).map((key) => [key, Number(settings[key as keyof GatewaySettings]) / unit]));
  const oauth = upstreams.all.flatMap((upstream) => oauthOffer(upstream, base));
  const post = { href: `${base}/lemonade`, method: 'POST', contentType: LEMONADE_TYPE };
  const isServed = ({ href = '' }) => !disabledBindingAt(href.slice(base.length), settings.disableBindings);
  const served = (all: Record<string, { href?: string; [more: string]: unknown }>) =>
    Object.fromEntries(Object.entries(all).filter(([, binding]) => isServed(binding)));
  return {
    name: 'lemonade-gateway',
    version: VERSION,
    cookie: COOKIE_NAME,
    bindings: served({
      'in-response': post,
      persistent: { ...post, transferEncoding: 'chunked' },
      websocket: {
        href: `${base}/lemonade/ws`,
        subprotocols: subprotocolsOf('imap'),
        resume: `${base}/lemonade/resume`,
      },
      ...(settings.connect.length > 0 && { connect: { method: 'CONNECT' } }),
      soap: { href: `${base}/lemonade/soap`, wsdl: `${base}/lemonade/soap?wsdl` },
      webdav: { href: `${base}/dav/` },
      uploads: { href: `${base}/uploads`, method: 'POST' },
      events: { href: `${base}/events` },
      ...(deliverer.isEnabled && { subscriptions: { href: `${base}/subscriptions`, method: 'POST' } }),
      rest: {
        href: `${base}/mail/`,
        messages: `${base}/messages`,
        threads: `${base}/threads`,
        changes: `${base}/changes`,
        session: `${base}/session`,
        tokens: `${base}/tokens`,
        openapi: `${base}/openapi.json`,
      },
      ...(upstreams.all.some(({ smtp }) => smtp) && {
        smtp: { ...post, href: `${base}/lemonade/smtp` },
        'smtp-websocket': { href: `${base}/lemonade/smtp/ws`, subprotocols: subprotocolsOf('smtp') },
        'smtp-soap': { href: `${base}/lemonade/smtp/soap`, wsdl: `${base}/lemonade/smtp/soap?wsdl` },
        outbox: { href: `${base}/outbox`, method: 'POST' },
      }),
    }),
    ...(deliverer.isEnabled && { vapidPublicKey: deliverer.vapidPublicKey }),
    ...(oauth.length > 0 && { oauth }),
    encodings: ['gzip', 'br'],
    limits: valuesOf(LIMITS, 1),
    timeouts: valuesOf(TIMEOUTS, SECOND),
  };
}

/** The discovery routes, which describe the gateway and need no login. */
export function addDiscoveryRoutes(app: TypedApp, gateway: Gateway): void {
  const response = { 200: Discovery };
  const preflight = noContent("A browser's CORS preflight.");
  app.get('/.well-known/lemonade', { schema: { ...about('discover', 'Bindings and limits'), response } }, (request) =>
    describe(gateway, request),
  );
  for (const [url, operationId] of [
    [TUNNEL_PATHS.imap, 'discoverByOptions'],
    [TUNNEL_PATHS.smtp, 'discoverBySmtpOptions'],
  ] as const) {
    const schema = { ...about(operationId, 'Bindings and limits'), response: { ...response, 204: preflight } };
    app.options(url, { schema }, (request, reply) => {
      reply.header('allow', 'POST, OPTIONS').header('accept-post', LEMONADE_TYPE);
      return describe(gateway, request);
    });
  }
}
