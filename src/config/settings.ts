import { bindingName } from './bindings.js';
import {
  accountConnections,
  accountKeyBytes,
  accountMemory,
  accountSessions,
  accountSpool,
  accountStreams,
  accountUploads,
  indexSize,
  nodeConnections,
  nodeMemory,
  nodePushConnections,
  nodeSessions,
  nodeSpool,
  nodeUploads,
} from './capacity.js';
import { outboundProxy } from './proxy-url.js';
import { pushContact, pushTarget } from './push-targets.js';
import { pick, type Schema, type SettingsOf } from './schema.js';
import { dnsServer, namedUpstreams, UPSTREAM } from './upstreams.js';
import {
  duration,
  hostAndPort,
  httpUrl,
  ipv4Address,
  listOf,
  oneOf,
  origin,
  pemFile,
  port,
  portRange,
  proxyAddress,
  redisUrl,
  reloadedPemFile,
  size,
  text,
  toggle,
  wholeNumber,
} from './values.js';

const count = wholeNumber();

export const LIMITS = {
  maxCommandLine: { kind: size, preset: '1MiB', about: "a client's command, outside its literals" },
  maxBeforeLogin: { kind: size, preset: '64KiB', about: 'a command line, or its literals, before login' },
  maxResponseLine: { kind: size, preset: '64MiB', about: "a server's response, outside streamed literals" },
  maxLiteral: { kind: size, preset: '2GiB', about: 'an uploaded message or literal' },
  maxImport: { kind: size, preset: '64GiB', about: 'an imported mbox' },
  maxJsonBody: { kind: size, preset: '1MiB', about: 'a JSON or XML request body' },
  maxOutboxBody: {
    kind: size,
    preset: '64MiB',
    about: 'the JSON or text fields sent to /outbox, and SOAP after login',
  },
  maxRecipients: { kind: count, preset: '1000', about: 'recipients of a message sent to /outbox' },
  maxAttachments: { kind: count, preset: '100', about: 'attachments of a message sent to /outbox' },
  maxWebsocketMessage: { kind: size, preset: '64MiB', about: 'one WebSocket message from a client' },
  maxNesting: { kind: wholeNumber(4, 1000), preset: '200', about: 'depth of lists, MIME parts and XML' },
  maxMessageText: { kind: size, preset: '2MiB', about: "a message's text, HTML or headers in JSON; the rest is cut" },
  maxConvertInput: { kind: size, preset: '32MiB', about: 'a part that is converted' },
  maxContainerSize: {
    kind: size,
    preset: '16MiB',
    about: "a message's containers, such as winmail.dat, that are opened",
  },
  maxImagePixels: { kind: count, preset: '50000000', about: 'pixels of an image that is converted' },
  maxSortedMessages: { kind: count, preset: '500000', about: 'messages that the gateway sorts or threads itself' },
  maxInitialMessages: {
    kind: wholeNumber(0),
    preset: '10000',
    about: "messages in an account's folders up to which a new /events listener reads them all before it is ready",
  },
  maxMatchedMessages: {
    kind: count,
    preset: '20000',
    about: 'messages whose headers the gateway searches itself, where the server refuses UTF-8',
  },
  maxMemory: {
    kind: size,
    preset: 'auto',
    auto: nodeMemory,
    about: 'what running requests hold in memory on this node',
  },
  maxAccountMemory: { kind: size, preset: 'auto', auto: accountMemory, about: "one account's share of --max-memory" },
  maxSpool: { kind: size, preset: 'auto', auto: nodeSpool, about: 'temporary files of uploads on this node' },
  maxAccountSpool: { kind: size, preset: 'auto', auto: accountSpool, about: "one account's share of --max-spool" },
  maxUploads: { kind: count, preset: 'auto', auto: nodeUploads, about: 'resumable uploads on this node' },
  maxAccountUploads: {
    kind: count,
    preset: 'auto',
    auto: accountUploads,
    about: "one account's share of --max-uploads",
  },
  maxUploadBytes: { kind: size, preset: '16GiB', about: 'the total length of all resumable uploads on this node' },
  maxAccountUploadBytes: { kind: size, preset: '1GiB', about: "one account's share of --max-upload-bytes" },
  maxIndexSize: {
    kind: size,
    preset: 'auto',
    auto: indexSize,
    about: 'the index of all accounts, in memory or in Redis',
  },
  maxBusyCpu: {
    kind: wholeNumber(5, 100),
    preset: '30',
    about: 'percent of the time that busy accounts get together while other accounts are active',
  },
  maxAccountConnections: { kind: count, preset: '4', about: 'pooled connections to the mail server for one account' },
  maxUpstreamConnections: {
    kind: count,
    preset: 'auto',
    auto: nodeConnections,
    about: 'connections of every kind from this node to mail servers',
  },
  maxHandshakes: { kind: count, preset: '64', about: 'connections that are being opened to one mail server at once' },
  maxAccountUpstreamConnections: {
    kind: count,
    preset: 'auto',
    auto: accountConnections,
    about: "one account's share of --max-upstream-connections",
  },
  maxPushConnections: {
    kind: count,
    preset: 'auto',
    auto: nodePushConnections,
    about: 'connections from this node to webhooks and push services',
  },
  maxSessions: { kind: count, preset: 'auto', auto: nodeSessions, about: 'sessions and streams on this node' },
  maxAccountSessions: {
    kind: count,
    preset: 'auto',
    auto: accountSessions,
    about: "one account's sessions on this node",
  },
  maxAccountStreams: {
    kind: count,
    preset: 'auto',
    auto: accountStreams,
    about: "one account's streams and listeners on this node",
  },
  maxStoredSessions: { kind: count, preset: '10000', about: "one account's sessions in Redis" },
  maxKeyBytes: {
    kind: size,
    preset: 'auto',
    auto: accountKeyBytes,
    about: "one account's idempotency keys and their results, per day",
  },
  maxSends: {
    kind: wholeNumber(0),
    preset: '0',
    about: 'messages that one account may send in --send-window; 0 is no limit',
  },
  maxPendingLogins: { kind: count, preset: '100', about: 'sessions and streams not yet logged in, per client address' },
  maxAccountSubscriptions: { kind: count, preset: '20', about: "one account's push subscriptions" },
  maxSubscriptionDays: {
    kind: wholeNumber(1, 365),
    preset: '90',
    about: 'the most days that a subscription may last without a renewal',
  },
  maxTunnels: { kind: count, preset: '16', about: 'named tunnels under one cookie' },
  maxQueuedRequests: { kind: count, preset: '1000', about: 'requests that wait for one tunnel, account or address' },
  maxTickets: { kind: count, preset: '1000', about: 'tickets issued per account per hour' },
  maxTicketLifetime: { kind: duration, preset: '24h', about: 'the longest that a ticket may last' },
  maxTokens: { kind: count, preset: '100', about: 'scoped tokens that one account holds' },
  maxTokenDays: { kind: count, preset: '365', about: 'the most days that a scoped token may last' },
  maxUserFailures: { kind: count, preset: '10', about: 'failed logins a minute for one user from one address' },
  maxAddressFailures: { kind: count, preset: '100', about: 'failed logins a minute from one address' },
} as const satisfies Schema;

export const TIMEOUTS = {
  loginTimeout: { kind: duration, preset: '60s', about: 'for a new session or stream to log in' },
  connectTimeout: { kind: duration, preset: '10s', about: 'for the server to connect, secure the link and greet' },
  commandTimeout: { kind: duration, preset: '60s', about: 'for a silent server, while a command runs' },
  probeAfter: { kind: duration, preset: '30s', about: 'before an unused pooled connection is probed at its next use' },
  probeTimeout: { kind: duration, preset: '2s', about: 'for the server to answer the probe of --probe-after' },
  throttlePause: {
    kind: duration,
    preset: '5s',
    about: 'the first pause when the server throttles without saying for how long',
  },
  spareTimeout: {
    kind: duration,
    preset: '10s',
    about: "for an unused pooled connection that is not the account's last",
  },
  sendWindow: { kind: duration, preset: '1h', about: 'the period in which --max-sends counts' },
  deliveryTimeout: { kind: duration, preset: '10min', about: 'for a submission server to answer a whole message' },
  pushTimeout: { kind: duration, preset: '10s', about: 'for a webhook or push service to connect and answer' },
  clientTimeout: { kind: duration, preset: '2min', about: 'for a client that stalls its upload or does not read' },
  connectionIdleTimeout: { kind: duration, preset: '30min', about: 'for an unused upstream connection' },
  sessionIdleTimeout: { kind: duration, preset: '24h', about: 'for an unused session' },
  heartbeatInterval: { kind: duration, preset: '25s', about: 'between heartbeats on a quiet stream' },
  progressInterval: { kind: duration, preset: '10s', about: 'between notices that a silent command still runs' },
  pollInterval: {
    kind: duration,
    preset: '30s',
    about: "between polls; a quiet mailbox's counts are read every eighth poll",
  },
  resumeTimeout: { kind: duration, preset: '2min', about: 'for a client to resume a stream, or fetch an answer again' },
  uploadTimeout: { kind: duration, preset: '24h', about: 'for a resumable upload, from its last byte' },
  leaseTimeout: { kind: duration, preset: '5s', about: 'before other nodes treat an unresponsive node as dead' },
  shutdownTimeout: { kind: duration, preset: '10s', about: 'for running commands to end at shutdown' },
} as const satisfies Schema;

export const CONNECTIONS = {
  ...UPSTREAM,
  upstreams: { kind: namedUpstreams, about: 'more upstreams by name, each with the settings above' },
  dns: {
    kind: listOf(dnsServer),
    preset: '',
    about: "name servers for srv:// and wildcard push targets, in place of the system's",
  },
  redis: { kind: redisUrl, about: 'keep sessions in Redis, for restarts and several nodes; else in memory' },
  secret: {
    kind: listOf(text('SECRET')),
    preset: '',
    about: 'encrypts credentials; required with Redis, else random. The first encrypts; all decrypt',
  },
  advertise: { kind: httpUrl, about: 'the URL at which other nodes reach this one; default: the listening address' },
  origins: { kind: listOf(origin), preset: '', about: "browser origins allowed besides the gateway's own" },
  allowPlainHttp: { kind: toggle, preset: 'false', about: 'accept credentials over plain HTTP from any address' },
  extend: { kind: toggle, preset: 'false', about: 'emulate, in the tunnels, IMAP extensions that the server lacks' },
  disableBindings: { kind: listOf(bindingName), preset: '', about: 'the bindings to turn off' },
  console: { kind: toggle, preset: 'true', about: 'serve the webmail console at /' },
  metrics: { kind: toggle, preset: 'true', about: 'serve /metrics on the public port' },
  connect: { kind: listOf(hostAndPort), preset: '', about: 'the targets that HTTP CONNECT may reach' },
  pushTargets: {
    kind: listOf(pushTarget),
    preset: '',
    about: 'the origins that subscriptions may call; *. matches subdomains. Empty turns push off',
  },
  pushContact: {
    kind: pushContact,
    preset: 'postmaster@localhost',
    about: 'an email address or https:// URL at which push services can reach the operator',
  },
} as const satisfies Schema;

/** Listener settings. When the gateway is a plugin, the host application controls these. */
export const LISTENER = {
  demo: {
    kind: toggle,
    preset: 'false',
    about: 'use an embedded mail server with sample mail; user demo, password demo',
  },
  host: { kind: text('ADDRESS'), preset: '127.0.0.1', about: 'the address to listen on' },
  port: { kind: port, preset: '8143', about: 'the port to listen on; 0 takes a free one' },
  metricsPort: { kind: port, about: 'serve /metrics on this port of --host, and not on the public one' },
  tlsCert: { kind: reloadedPemFile, about: 'with --tls-key, serve HTTPS and HTTP/2' },
  tlsKey: { kind: reloadedPemFile, about: 'the key of --tls-cert' },
  hsts: { kind: toggle, preset: 'true', about: 'send Strict-Transport-Security (one year) over HTTPS' },
  trustProxy: { kind: listOf(proxyAddress), preset: '', about: 'proxies whose X-Forwarded-* headers are trusted' },
  logLevel: {
    kind: oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
    preset: 'info',
    about: 'how much to log',
  },
} as const satisfies Schema;

export const GATEWAY = { ...CONNECTIONS, ...LIMITS, ...TIMEOUTS };
export const SERVE = { ...LISTENER, ...GATEWAY };

export const BRIDGE = {
  gateway: { kind: httpUrl, about: 'the URL of the gateway' },
  port: { kind: port, about: 'the port to open on 127.0.0.1, else 1143 or for SMTP 1587; 0 takes a free one' },
  transport: { kind: oneOf('auto', 'websocket', 'chunked', 'post'), preset: 'auto', about: 'the tunnel to use' },
  protocol: { kind: oneOf('imap', 'smtp'), preset: 'imap', about: 'the protocol to carry' },
  upstream: { kind: text('NAME'), about: "one of the gateway's named upstreams" },
  proxy: { kind: outboundProxy, about: 'an HTTP proxy; else from HTTPS_PROXY or HTTP_PROXY, and NO_PROXY' },
  ca: { kind: pemFile, about: "certificates to trust for the gateway and the proxy, besides the system's" },
  connectTimeout: { kind: duration, preset: '15s', about: "for the server's greeting to arrive" },
  idleTimeout: { kind: duration, preset: '31min', about: 'for a connection with no traffic' },
  logLevel: LISTENER.logLevel,
} as const satisfies Schema;

export const MEDIA = {
  ...pick(
    CONNECTIONS,
    'provider',
    'imap',
    'ca',
    'minTls',
    'pin',
    'clientCert',
    'clientKey',
    'mediaLogin',
    'upstreams',
    'dns',
  ),
  contact: {
    kind: text('ADDRESS'),
    preset: 'postmaster@localhost',
    about: 'the email address sent with an anonymous login',
  },
  host: { kind: ipv4Address, preset: '127.0.0.1', about: 'the address to listen on, for SIP and RTP' },
  publicAddress: { kind: ipv4Address, about: 'the address at which callers reach it; else --host' },
  port: { kind: port, preset: '5060', about: 'the port for SIP, on UDP and TCP; 0 takes a free one' },
  rtpPorts: { kind: portRange, preset: '16384-32767', about: 'the UDP ports for RTP and RTCP' },
  maxCalls: { kind: count, preset: '10', about: 'the most calls at once' },
  maxAttachment: { kind: size, preset: '256MiB', about: 'the largest part that is played' },
  maxCallTime: { kind: duration, preset: '4h', about: 'the longest that a call may last' },
  callerTimeout: {
    kind: duration,
    preset: '32s',
    about: 'for a caller to respond, and between liveness checks',
  },
  idleTimeout: { kind: duration, preset: '2min', about: 'for a call in which nothing plays' },
  ...pick(TIMEOUTS, 'connectTimeout', 'commandTimeout'),
  logLevel: LISTENER.logLevel,
} as const satisfies Schema;

export type MediaSettings = SettingsOf<typeof MEDIA>;
export type Limits = SettingsOf<typeof LIMITS & typeof TIMEOUTS>;
export type GatewaySettings = SettingsOf<typeof GATEWAY>;
export type ServeSettings = SettingsOf<typeof SERVE>;
export type BridgeSettings = SettingsOf<typeof BRIDGE>;
