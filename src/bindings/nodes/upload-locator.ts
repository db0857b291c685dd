import type { IncomingMessage } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Peer } from '../../cluster/nodes.js';
import { GatewayError, hasCode } from '../../common/errors.js';
import type { Gateway } from '../../gateway.js';
import type { UploadedFile } from '../../mail/send/attachment.js';
import { type UploadState, uploadNotFound, uploadUnfinished } from '../../mail/uploads/upload.js';
import { nodeOfUpload } from '../../mail/uploads/uploads.js';
import { contextOf } from '../account/authentication.js';
import { upstreamIn } from '../http/identity.js';
import { mountPath } from '../http/mount-path.js';
import { fileFactsIn, stateIn, TUS_VERSION } from '../http/tus.js';
import type { Forwarder } from './forward.js';

const unreachable = () =>
  new GatewayError('owner_unavailable', 'The node that holds this upload cannot be reached.', { retryAfterSeconds: 1 });

/** The forwarder's own errors speak of tunnels. */
function rethrowForUpload(error: unknown): never {
  throw hasCode(error, 'owner_unavailable', 'upstream_closed') ? unreachable() : error;
}

async function* bodyOf(answer: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* answer;
  } catch {
    throw unreachable();
  }
}

/** It keeps `?upstream=`, without which Basic credentials could name another account. */
export function uploadHref(request: FastifyRequest, id: string): string {
  const upstream = upstreamIn(request);
  return `${mountPath(request)}/uploads/${id}${upstream ? `?upstream=${encodeURIComponent(upstream)}` : ''}`;
}

/** The id in an upload's URL, which is only read. Its host is ignored, as it may be that of any node. */
export function uploadIdIn(request: FastifyRequest, href: string): string | undefined {
  const [base, own] = [`${mountPath(request)}/uploads/`, 'http://own.invalid'];
  const url = URL.canParse(href.trim(), own) ? new URL(href.trim(), own) : undefined;
  const id = url?.protocol.startsWith('http') && url.pathname.startsWith(base) ? url.pathname.slice(base.length) : '';
  return /^[\w-]{1,100}$/.test(id) ? id : undefined;
}

/** Reaches the caller's uploads on whichever node holds them. That node checks the caller's credentials itself. */
export class UploadLocator {
  constructor(
    private readonly gateway: Gateway,
    private readonly forwarder: Forwarder,
  ) {}

  /** Passes the request to the upload's node, unless that is this one or has gone. */
  forward(reply: FastifyReply, id: string, isRepeatable: boolean): Promise<{ isAnswered: boolean }> {
    return this.forwarder.forward(reply, { locate: () => this.#peerOf(id), isRepeatable }).catch(rethrowForUpload);
  }

  async settle(request: FastifyRequest, id: string): Promise<UploadState> {
    const answer = await this.#ask(request, 'HEAD', id);
    return answer ? stateIn(answer.resume().headers) : this.#own(request, id).settle();
  }

  async open(request: FastifyRequest, id: string): Promise<UploadedFile> {
    const answer = await this.#ask(request, 'GET', id);
    if (answer)
      return { ...fileFactsIn(stateIn(answer.headers).metadata), bytes: bodyOf(answer), close: () => answer.destroy() };
    const upload = this.#own(request, id);
    return { ...fileFactsIn(upload.state.metadata), ...upload.open() };
  }

  #own(request: FastifyRequest, id: string) {
    const { account, tokenId } = contextOf(request);
    return this.gateway.uploads.find(account, id, tokenId);
  }

  /** Undefined if the upload is this node's, or its node has gone. */
  async #peerOf(id: string): Promise<Peer | undefined> {
    const [node, { nodes }] = [nodeOfUpload(id), this.gateway];
    return node === undefined || node === nodes.id ? undefined : nodes.find(node);
  }

  async #ask(request: FastifyRequest, method: 'GET' | 'HEAD', id: string): Promise<IncomingMessage | undefined> {
    const question = { method, path: uploadHref(request, id), headers: { 'tus-resumable': TUS_VERSION } };
    const ask = (peer: Peer) => this.forwarder.ask(request, peer, question);
    const answer = await this.forwarder.reach(request, () => this.#peerOf(id), ask).catch(rethrowForUpload);
    if (!answer || answer.statusCode === 200) return answer;
    answer.destroy();
    if (answer.statusCode === 404) throw uploadNotFound(id);
    if (answer.statusCode === 409) throw uploadUnfinished(id);
    const message = `The node that holds this upload answered with ${answer.statusCode}.`;
    throw new GatewayError('owner_unavailable', message, { retryAfterSeconds: 1 });
  }
}
