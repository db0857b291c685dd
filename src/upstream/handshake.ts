import { GatewayError, hasCode } from '../common/errors.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { Endpoint } from './endpoint.js';
import { ResumptionFailed } from './tls-policy.js';

type Open<Opened> = (signal: AbortSignal) => Promise<Opened>;

const RETRY_AFTER_SECONDS = 2;

/**
 * Runs the dialling, TLS and greeting of one connection. `open` must stop when its signal fires. Only a few run at once: a
 * server that gets thousands finishes none within the time-out, and then gets them all again.
 */
export function handshake<Opened>(endpoint: Endpoint, limits: Limits, open: Open<Opened>): Promise<Opened> {
  const what = 'Too many connections to the mail server are being opened';
  return endpoint.handshakes.run(() => withConnectTimeout(endpoint, limits, open), {
    maxLength: limits.maxQueuedRequests,
    timeoutMs: limits.connectTimeout,
    refusal: () => limitError('overloaded', what, limits, 'maxHandshakes', RETRY_AFTER_SECONDS),
  });
}

async function withConnectTimeout<Opened>(
  { protocol, address }: Endpoint,
  limits: Limits,
  open: Open<Opened>,
): Promise<Opened> {
  const deadline = new AbortController();
  const late = limitError('upstream_timeout', 'The mail server did not greet in time', limits, 'connectTimeout');
  const advice = address.security === 'starttls' ? ` If this port has implicit TLS, write ${protocol}s://.` : '';
  const expire = () => deadline.abort(new GatewayError(late.code, late.message + advice, late.facts));
  const timer = setTimeout(expire, limits.connectTimeout);
  try {
    return await open(deadline.signal).catch((error) =>
      error instanceof ResumptionFailed ? open(deadline.signal) : Promise.reject(error),
    );
  } catch (error) {
    if (!hasCode(error, 'upstream_protocol_error')) throw error;
    throw new GatewayError(error.code, `${error.message} Check that this is its ${protocol.toUpperCase()} port.`);
  } finally {
    clearTimeout(timer);
  }
}

export function starttlsRefused({ protocol }: Endpoint, reason: string): GatewayError {
  const advice = `Turn it on there, or use the port with implicit TLS and ${protocol}s://.`;
  return new GatewayError('upstream_untrusted', `The mail server refused STARTTLS (${reason}). ${advice}`);
}
