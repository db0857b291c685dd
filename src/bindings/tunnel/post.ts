import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import type { Protocol } from '../../config/upstreams.js';
import type { Gateway } from '../../gateway.js';
import { slotName } from '../../session-tunnels/tunnels.js';
import { tunnelOwner } from '../http/body-holder.js';
import { methodNotAllowed } from '../http/error-handler.js';
import { tokenOf, upstreamIn } from '../http/identity.js';
import { contentTypeOf, LEMONADE_TYPE } from '../http/media-types.js';
import type { OpenStreams } from '../http/open-streams.js';
import { BYTES, content, problem, problems, type TypedApp } from '../http/schemas.js';
import type { Forwarder } from '../nodes/forward.js';
import { clientOf } from '../nodes/hop.js';
import { BatchInput } from './batch-input.js';
import type { InResponse } from './in-response.js';
import { servePersistent } from './persistent.js';
import { PROTOCOLS, TUNNEL_PATHS, UPSTREAM_PARAMETER } from './protocols.js';
import { RESUMABLE } from './resumable/message-link.js';
import { serveOverChunked } from './resumable/over-chunked.js';
import type { ResumableStreams } from './resumable/resumable-streams.js';
import { sequenceOf, tunnelNameOf } from './tunnel-headers.js';

const MODES = ['in-response', 'persistent'] as const;

const plain = (description: string) => content(description, 'text/plain', BYTES);

function problemOrPlain(status: number, description?: string) {
  const asProblem = problem(status);
  return { description: description ?? asProblem.description, content: { ...asProblem.content, ...plain('').content } };
}

const imapSchema = {
  tags: ['Tunnels'],
  operationId: 'tunnel',
  summary: 'IMAP commands in, IMAP responses out',
  description:
    'A refusal before any command ran is a problem document. Once one has, the answer is IMAP text whatever its ' +
    'status, and `Lemonade-Error` holds the code of any error.',
  security: [{}, { cookie: [] }, { bearer: [] }],
  headers: Type.Object({
    'Lemonade-Mode': Type.Optional(Type.Enum(MODES, { description: 'Without it, a chunked request is persistent.' })),
    'Lemonade-Protocol': Type.Optional(
      Type.Literal(RESUMABLE, { description: 'Makes a persistent request resumable.' }),
    ),
    'Lemonade-Tunnel': Type.Optional(Type.String({ description: 'Names one of several tunnels under a cookie.' })),
    'Lemonade-Sequence': Type.Optional(
      Type.Integer({
        description: 'Increases with each request. Repeating a value replays its response and runs nothing.',
      }),
    ),
    Prefer: Type.Optional(
      Type.String({ description: '`wait=SECONDS`, with an empty body, waits for mailbox updates.' }),
    ),
  }),
  querystring: Type.Object(UPSTREAM_PARAMETER),
  consumes: [LEMONADE_TYPE],
  body: Type.String({ examples: ['a LOGIN demo demo\r\nb SELECT INBOX\r\n'] }),
  response: {
    ...problems(410, 415, 423),
    ...Object.fromEntries(
      [400, 401, 403, 408, 413, 429, 502, 503, 504].map((status) => [status, problemOrPlain(status)]),
    ),
    200: plain('Every command ended OK, or the response is streamed and its tagged lines give the results.'),
    202: plain('The body ends in a `+`. The next request carries the data.'),
    409: plain(
      'The connection was lost and logged in again. Nothing ran: select the mailbox, or send the command that awaited data, again.',
    ),
    500: problemOrPlain(500, 'A command ended in NO or BAD, or was not sent.'),
  },
};

const smtpSchema = {
  ...imapSchema,
  operationId: 'tunnelSmtp',
  summary: 'SMTP commands in, SMTP replies out',
  description: 'Works like the IMAP tunnel. With a logged-in cookie, it starts logged in.',
  body: Type.String({ examples: ['MAIL FROM:<demo@example.com>\r\nRCPT TO:<you@example.com>\r\nDATA\r\n'] }),
  response: {
    ...imapSchema.response,
    501: problemOrPlain(501),
    200: plain('No reply was 4xx or 5xx, or the answer is streamed.'),
    202: plain('The last reply is 334 or 354. The next request carries the data.'),
    409: plain('The connection was lost during a mail transaction. Nothing ran: start again with MAIL.'),
    500: problemOrPlain(500, 'A reply was 4xx or 5xx.'),
  },
};

function modeOf({ headers, raw }: FastifyRequest): (typeof MODES)[number] {
  const asked = headers['lemonade-mode']?.toString().toLowerCase();
  if (!asked) return raw.httpVersion === '1.1' && headers['transfer-encoding'] ? 'persistent' : 'in-response';
  const mode = MODES.find((each) => each === asked);
  if (!mode) throw invalidRequest(`Lemonade-Mode must be ${MODES.join(' or ')}.`);
  return mode;
}

function isResumable({ headers }: FastifyRequest, mode: (typeof MODES)[number]): boolean {
  const asked = headers['lemonade-protocol']?.toString().toLowerCase();
  if (asked === undefined || (asked === RESUMABLE && mode === 'persistent')) return asked !== undefined;
  throw invalidRequest(`Lemonade-Protocol must be ${RESUMABLE}, in persistent mode.`);
}

export function addPostRoute(
  app: TypedApp,
  gateway: Gateway,
  streams: OpenStreams,
  inResponse: InResponse,
  resumables: ResumableStreams,
  forwarder: Forwarder,
): void {
  async function onRequest({ headers }: FastifyRequest): Promise<void> {
    if (contentTypeOf(headers) === LEMONADE_TYPE) return;
    throw new GatewayError('unsupported_media_type', `The Content-Type must be ${LEMONADE_TYPE}.`);
  }

  async function serve(protocol: Protocol, request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const [mode, name, token] = [modeOf(request), slotName(protocol, tunnelNameOf(request)), tokenOf(request)];
    const sequence = sequenceOf(request, mode === 'in-response' && token !== undefined);
    reply.header('lemonade-mode', mode);
    // The mode is made explicit, because a forwarded request may use another HTTP version and so get another default.
    request.headers['lemonade-mode'] = mode;
    const wanted = { protocol, token, sequence, upstream: upstreamIn(request) };
    if (isResumable(request, mode)) {
      const handle = await gateway.tunnels.openDedicated({ ...wanted, address: request.ip });
      if (reply.raw.destroyed) handle.release();
      else {
        const stream = resumables.begin(handle, tunnelOwner(gateway, token, request.ip), request.log);
        serveOverChunked(reply.header('lemonade-protocol', RESUMABLE), stream, gateway.settings);
      }
      return reply.hijack();
    }
    const locate = async (isRetry: boolean) =>
      token === undefined ? undefined : gateway.owners.locate(token, isRetry);
    const { isAnswered, body } = await forwarder.forward(reply, { locate, isRepeatable: sequence !== undefined });
    if (isAnswered) return reply;

    // `clientOf` is valid only after `forward` has checked the hop header.
    const client = { ...wanted, address: clientOf(request).address };
    if (mode === 'in-response') {
      const buffers = gateway.buffers.shareOf(tunnelOwner(gateway, token, client.address));
      return inResponse.serve(reply, { ...client, name, input: new BatchInput(request.raw, gateway, buffers, body) });
    }
    return servePersistent(
      gateway,
      streams,
      reply,
      client,
      name,
      body ? Readable.from([body], { objectMode: false }) : request.raw,
    );
  }

  for (const protocol of PROTOCOLS) {
    const [url, schema] = [TUNNEL_PATHS[protocol], protocol === 'imap' ? imapSchema : smtpSchema];
    app.post(url, { schema, onRequest }, (request, reply) => serve(protocol, request, reply));
    app.route({
      method: ['GET', 'PUT', 'PATCH', 'DELETE'],
      url,
      schema: { hide: true },
      handler(_request, reply) {
        throw methodNotAllowed(reply, ['POST', 'OPTIONS']);
      },
    });
  }
}
