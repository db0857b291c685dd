import type { FastifyReply, FastifyRequest } from 'fastify';
import { MemoryScope } from '../../accounts/memory-scope.js';
import { GatewayError } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import type { Protocol } from '../../config/upstreams.js';
import type { Gateway } from '../../gateway.js';
import { slotName } from '../../session-tunnels/tunnels.js';
import type { XmlElement } from '../../xml/read.js';
import { tunnelOwner } from '../http/body-holder.js';
import { hidesCookie, setSessionCookie, tokenOf, upstreamIn } from '../http/identity.js';
import { contentTypeOf } from '../http/media-types.js';
import { mountPath } from '../http/mount-path.js';
import { logFailure, setErrorStatus, toGatewayError } from '../http/problem.js';
import type { TypedApp } from '../http/schemas.js';
import type { BodyHolder } from '../http/whole-body.js';
import { readXmlBody } from '../http/xml-body.js';
import type { Forwarder } from '../nodes/forward.js';
import { clientOf } from '../nodes/hop.js';
import { BatchInput } from '../tunnel/batch-input.js';
import type { InResponse, Translation } from '../tunnel/in-response.js';
import { PROTOCOLS, TUNNEL_PATHS } from '../tunnel/protocols.js';
import { sequenceOf, tunnelNameOf } from '../tunnel/tunnel-headers.js';
import { StreamedEnvelope, sendAnswer, sendFault } from './answer.js';
import { methodIn, SOAP_11, SOAP_12, type Version, versionOf } from './envelope.js';
import { imapCall } from './imap-commands.js';
import { ImapResponses } from './imap-responses.js';
import { SmtpReplies, smtpCall } from './smtp.js';
import type { Call } from './vocabulary.js';
import { wsdlOf } from './wsdl.js';

const XML_TYPES = [SOAP_11.type, SOAP_12.type, 'application/xml'];

/** Each request's SOAP version, once its envelope has been parsed. */
const versions = new WeakMap<FastifyRequest, Version>();

function handleAsFault(thrown: unknown, request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
  const error = toGatewayError(thrown);
  const version = versions.get(request) ?? (contentTypeOf(request.headers) === SOAP_12.type ? SOAP_12 : SOAP_11);
  logFailure(reply.log, error);
  if (error.code === 'session_ended' && !hidesCookie(request)) setSessionCookie(reply, null);
  return sendFault(setErrorStatus(reply, error), version, error);
}

export function addSoapRoutes(app: TypedApp, gateway: Gateway, inResponse: InResponse, forwarder: Forwarder): void {
  const { settings, sessions, owners } = gateway;

  /** The XML tree ends with this function, so only the command's bytes are held while it runs. */
  async function readCall(
    protocol: Protocol,
    request: FastifyRequest,
    holder: BodyHolder,
    isLoggedIn: boolean,
    held: Buffer | undefined,
  ): Promise<Call & { version: Version }> {
    const root = await readXmlBody(request, holder, isLoggedIn ? 'maxOutboxBody' : 'maxJsonBody', held);
    const version = versionOf(root);
    versions.set(request, version);
    const method = methodIn(root as XmlElement);
    return { version, ...(protocol === 'imap' ? imapCall(method) : await smtpCall(method)) };
  }

  async function serve(protocol: Protocol, request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    if (!XML_TYPES.includes(contentTypeOf(request.headers))) {
      throw new GatewayError('unsupported_media_type', `The Content-Type must be ${SOAP_11.type} or ${SOAP_12.type}.`);
    }
    const [name, token] = [slotName(protocol, tunnelNameOf(request)), tokenOf(request)];
    const sequence = sequenceOf(request, token !== undefined);
    const locate = async (isRetry: boolean) => (token === undefined ? undefined : owners.locate(token, isRetry));
    const forwarded = await forwarder.forward(reply.header('lemonade-mode', 'soap'), {
      locate,
      isRepeatable: sequence !== undefined,
    });
    if (forwarded.isAnswered) return reply;
    await inResponse.checkBeforeUpload(reply, { token, name, sequence });

    // This lookup only picks the body limit and the budget. The tunnel repeats it and reports any failure: a cookie that
    // a login has replaced may still replay that login's response.
    const session =
      token === undefined
        ? undefined
        : (sessions.findLocal(token) ?? (await sessions.find(token).catch(() => undefined)));
    const { address } = clientOf(request);
    const owner = session?.account?.foldedId ?? tunnelOwner(gateway, token, address);
    // A numbered call goes on if its client disconnects, so the memory is held until the call ends.
    const memory = new MemoryScope(gateway.memory, owner);
    const holder = { limits: settings, memory, buffers: gateway.buffers.shareOf(owner) };
    try {
      const call = await readCall(protocol, request, holder, session?.isLoggedIn ?? false, forwarded.body);
      const { version, bytes, isData = false, followUp } = call;
      const writer = protocol === 'imap' ? new ImapResponses(settings) : new SmtpReplies();
      const translation: Translation = {
        isData,
        followUp,
        send: (answer) => sendAnswer(reply, version, writer, answer),
        stream: () => new StreamedEnvelope(reply, settings, version, writer),
      };
      request.headers.prefer ??= `wait=${Math.ceil(settings.heartbeatInterval / SECOND)}`;
      const client = { protocol, token, sequence, upstream: upstreamIn(request), address };
      const input = new BatchInput(request.raw, gateway, holder.buffers, bytes);
      return await inResponse.serve(reply, { ...client, name, translation, input });
    } finally {
      memory.close();
    }
  }

  app.setErrorHandler(handleAsFault);
  for (const protocol of PROTOCOLS) {
    // Hidden from the OpenAPI document, because the WSDL describes these routes.
    const [url, hidden] = [`${TUNNEL_PATHS[protocol]}/soap`, { schema: { hide: true } }];
    app.post(url, hidden, (request, reply) => serve(protocol, request, reply));
    app.get(url, hidden, async (request, reply) => {
      const upstream = upstreamIn(request);
      const query = upstream === undefined ? '' : `?upstream=${encodeURIComponent(upstream)}`;
      const address = `${request.protocol}://${request.host}${mountPath(request)}${url}${query}`;
      return reply.type('text/xml; charset=utf-8').send(wsdlOf(protocol, address));
    });
  }
}
