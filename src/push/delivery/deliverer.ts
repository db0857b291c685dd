import type { Background } from '../../common/background.js';
import { GatewayError, invalidRequest } from '../../common/errors.js';
import { createTrust } from '../../common/trust.js';
import { VERSION } from '../../common/version.js';
import { findPushTarget, type PushTarget } from '../../config/push-targets.js';
import type { GatewaySettings } from '../../config/settings.js';
import { type Answer, type Network, ReceiverConnections } from './connections.js';
import {
  createWebhookSecret,
  type Destination,
  parseReceiverUrl,
  parseWebPushKeys,
  type RequestedDestination,
} from './destination.js';
import { createResolve, ForbiddenAddress } from './lookup.js';
import { encodePayload, fitPayload, MAX_WEB_PUSH_BYTES, type Payload } from './payload.js';
import { parseRetryAfter } from './retry-after.js';
import { Vapid } from './vapid.js';
import { encryptWebPush } from './web-push.js';
import { signWebhook } from './webhook.js';

/** `reason` is a sentence for the subscriber. It holds no path of a URL and no text of the receiver's. */
export type DeliveryResult =
  { outcome: 'delivered' } | { outcome: 'gone' } | { outcome: 'failed'; reason: string; retryAfterMs?: number };

const refusesKey = ({ statusCode }: Answer): boolean => statusCode === 401 || statusCode === 403;

function resultOf(kind: Destination['kind'], answer: Answer): DeliveryResult {
  const { statusCode: status, headers } = answer;
  if (status >= 200 && status < 300) return { outcome: 'delivered' };
  // RFC 8030 §7.3. From a webhook, 404 is more often a deployment in progress.
  if (status === 410 || (status === 404 && kind === 'webPush')) return { outcome: 'gone' };
  let reason = `The receiver answered ${status}.`;
  if (status >= 300 && status < 400) reason += ' Redirects are not followed.';
  if (kind === 'webPush' && refusesKey(answer)) reason += ' Check that the subscription was made with vapidPublicKey.';
  const retryAfterMs = parseRetryAfter(headers['retry-after'], Date.now());
  return { outcome: 'failed', reason, ...(retryAfterMs !== undefined && { retryAfterMs }) };
}

/** Undefined for a fault of the gateway. Only an error's code is used, as its message may quote the receiver. */
function reasonOf(error: unknown): string | undefined {
  if (error instanceof GatewayError) return error.message;
  if (error instanceof ForbiddenAddress)
    return "The receiver's name resolves to a private or special address, which a wildcard in push-targets does not allow.";
  const { code, name } = error as NodeJS.ErrnoException;
  if (name === 'HTTPParserError') return "The receiver's answer is not HTTP.";
  return typeof code === 'string' ? `The call to the receiver failed (${code}).` : undefined;
}

/** Makes single attempts to deliver, by webhook or Web Push. Order and retries are the caller's. */
export class Deliverer {
  readonly #vapid: Vapid;
  readonly #connections: ReceiverConnections;

  constructor(
    private readonly settings: GatewaySettings,
    private readonly background: Background,
    { resolve = createResolve(settings.dns), onSocket = () => {} }: Partial<Omit<Network, 'trust'>> = {},
  ) {
    this.#vapid = new Vapid(settings.secret, settings.pushContact);
    const trust = this.isEnabled ? createTrust(settings.ca) : undefined;
    this.#connections = new ReceiverConnections(settings, { resolve, trust, onSocket });
  }

  get isEnabled(): boolean {
    return this.settings.pushTargets.length > 0;
  }

  get vapidPublicKey(): string {
    return this.#vapid.publicKey;
  }

  /** Throws 400 or 403. The result is what to store: it has a new webhook secret, or the VAPID keys of this moment. */
  checkDestination({ webhook, webPush }: RequestedDestination): Destination {
    if (webhook && !webPush) {
      const url = parseReceiverUrl(webhook.url, 'webhook.url');
      this.#targetOf(url);
      return { kind: 'webhook', url: url.href, secret: createWebhookSecret() };
    }
    if (webhook || !webPush) throw invalidRequest('A subscription needs either webhook or webPush.');
    const url = parseReceiverUrl(webPush.endpoint, 'webPush.endpoint');
    this.#targetOf(url);
    return { kind: 'webPush', url: url.href, keys: parseWebPushKeys(webPush.keys), vapidKeys: this.#vapid.privateKeys };
  }

  /** The payload with the first of its events that one delivery holds. The rest are for later deliveries. */
  fit<Body extends Payload>({ kind }: Destination, payload: Body): Body {
    return fitPayload(kind, payload);
  }

  /** Never throws. `payload` has been through `fit`, and `id` has up to 100 letters, digits, `_` and `-`. */
  async deliver(destination: Destination, id: string, payload: Payload, signal?: AbortSignal): Promise<DeliveryResult> {
    try {
      return resultOf(destination.kind, await this.#post(destination, id, payload, signal));
    } catch (error) {
      const reason = signal?.aborted ? 'The delivery was cancelled.' : reasonOf(error);
      if (!reason) this.background.report('push-delivery', error);
      return { outcome: 'failed', reason: reason ?? 'The gateway failed unexpectedly.' };
    }
  }

  close(): void {
    this.#connections.close();
  }

  #targetOf(url: URL): PushTarget {
    if (!this.isEnabled) throw new GatewayError('not_allowed', 'Push is off, as push-targets is empty.');
    const target = findPushTarget(this.settings.pushTargets, url);
    if (!target) throw new GatewayError('not_allowed', `${url.origin} is not in push-targets.`);
    return target;
  }

  async #post(destination: Destination, id: string, payload: Payload, signal?: AbortSignal): Promise<Answer> {
    const url = new URL(destination.url);
    // The targets may have changed since the subscription was made.
    const target = this.#targetOf(url);
    const plain = encodePayload(destination.kind, id, payload);
    const post = (headers: Record<string, string>, body: Buffer) =>
      this.#connections.post(
        { url, target, headers: { 'user-agent': `lemonade-gateway/${VERSION}`, ...headers }, body },
        signal,
      );
    if (destination.kind === 'webhook') return post(await signWebhook(destination.secret, id, plain), plain);

    if (plain.length > MAX_WEB_PUSH_BYTES) throw new GatewayError('too_big', 'The payload is too big for Web Push.');
    const { headers, body } = await encryptWebPush(url.origin, destination.keys, plain);
    // During a rotation, the subscriber may have had the key of another secret. A push service takes only that one.
    for (let index = 0; ; index++) {
      const authorization = await this.#vapid.authorization(url.origin, destination.vapidKeys[index] ?? '');
      const answer = await post({ ...headers, authorization }, body);
      if (!refusesKey(answer) || index + 1 >= destination.vapidKeys.length) return answer;
    }
  }
}
